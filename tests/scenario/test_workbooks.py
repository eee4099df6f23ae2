"""What a workbook shows though its cells store no value."""

import io
import zipfile

import openpyxl
import pytest

from tests.scenario.support import problems, workbook
from tests.scenario.test_tables import points, scenario

HEADER = ["kind", "day", "value"]
OF_B = "x: day, y: value, where: {kind: b}"


def merged(rows, *ranges):
    book = openpyxl.load_workbook(io.BytesIO(workbook(one=rows)))
    for cells in ranges:
        book.active.merge_cells(cells)
    book.save(data := io.BytesIO())
    return data.getvalue()


def with_stored(data, *values):
    """As a program leaves it that stores a value with each formula."""
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(copy := io.BytesIO(), "w") as new:
        for name in old.namelist():
            text = old.read(name).decode().replace("<v></v>", "<v/>").replace("<v />", "<v/>")
            for value in values:
                text = text.replace("<v/>", f"<v>{value}</v>", 1)
            new.writestr(name, text)
    return copy.getvalue()


def test_a_merged_label_or_value_holds_for_all_its_rows():
    rows = [["Table 1"], HEADER, ["a", 0, 9], [None, 1, 9], ["b", 0, 1], [None, 1, 2], [None, 2], [None, 3]]
    assert points(merged(rows, "A1:C1", "A3:A4", "A5:A8", "C6:C8"), OF_B) == ([0, 1, 2, 3], [1, 2, 2, 2])


@pytest.mark.parametrize(
    ("last", "column"), [(["b", 2, "=C3*2"], 3), (["b", "=B3+1", "=C3*2"], 2), (["=A3", 2, 4], 1)]
)
@pytest.mark.parametrize("stored", [(), (0, 0)])
def test_a_formula_that_was_never_calculated_is_refused(last, column, stored):
    data = with_stored(workbook(one=[HEADER, ["b", 0, 1], ["b", 1, 2], last]), *stored)
    problem = problems(scenario, data, OF_B)[0]
    assert f"{HEADER[column - 1]}' holds a formula that was never calculated" in problem.message
    assert problem.place.line == 4


def test_formulas_with_values_are_read_and_those_in_other_columns_do_no_harm():
    rows = [HEADER, ["b", 0, "=1-1"], ["b", 1, "=1+1"], ["b", 2, 4, "=SUM(C2:C4)"]]
    assert points(with_stored(workbook(one=rows), 0, 2), OF_B) == ([0, 1, 2], [0, 2, 4])
