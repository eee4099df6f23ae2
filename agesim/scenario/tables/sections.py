"""The keys with which a scenario takes labels or an array from a file."""

from typing import Annotated, Literal, get_args

from pydantic import Field, WithJsonSchema

from agesim.scenario.fields import Named, Section, Word, Words, choice

DecimalMark = Literal["point", "comma"]
DecimalChoice = Annotated[
    DecimalMark | None,
    choice("decimal marks", *get_args(DecimalMark)),
    WithJsonSchema({"enum": list(get_args(DecimalMark))}),
]


class FileSection(Section):
    table: Word = Field(None, description="The file, relative to the scenario.")
    where: Named[Word] = Field({}, description="Use only the rows with these values in these columns.")
    sheet: Word = Field(None, description="The sheet of a workbook; by default the first.")


class LabelsSection(FileSection):
    """The labels of a grouping, in the order in which they first appear in a column."""

    required = ("table", "column")

    column: Word = Field(None, description="The column of labels: its header, or its number from 1.")


class ArraySection(FileSection):
    """A number for each group, from a column or from a matrix."""

    required = ("table",)

    value: Word = Field(None, description="The column of numbers. Absent: the file is the matrix itself.")
    by: Words = Field([], description="The columns of labels, one for each index. Absent: rows are in order.")
    decimal: DecimalChoice = Field(
        None, description="The decimal mark, for a file whose numbers leave it open."
    )
