"""The `definitions` block: formulas and tables, read in the order in which they need one another."""

from collections.abc import Mapping, Sequence

import numpy as np

from agesim import limits
from agesim.formula.builtins import chain, pairwise
from agesim.formula.groups import cells_of, shape_of
from agesim.formula.parse import Syntax
from agesim.formula.tree import Axes, Node, Op, curve, number, where
from agesim.scenario.checked import Definition, Formula, Table, cell_names
from agesim.scenario.document import Scalar
from agesim.scenario.findings import Findings, quoted
from agesim.scenario.formulas import DEFINITION_ROLE, FormulaReader, Role
from agesim.scenario.meaning import definitions_used
from agesim.scenario.order import circular, dependency_order
from agesim.scenario.schema import TableSection
from agesim.scenario.subscripts import cell_mask, grouping_of, spelt
from agesim.scenario.tables.files import TableFiles
from agesim.scenario.vocabulary import Vocabulary, argument

Entry = tuple[Scalar, Scalar | TableSection | None]  # the key and the value


def read_definitions(
    entries: Mapping[str, Entry], reader: FormulaReader, files: TableFiles
) -> dict[str, Table]:
    """Enter the sound definitions in the reader's vocabulary, and return the tables among them."""
    vocabulary, findings = reader.vocabulary, reader.findings
    _check_count(entries, reader)
    files.open(value for _, value in entries.values() if isinstance(value, TableSection))
    texts: dict[str, tuple[Scalar, Syntax]] = {}  # the formula; of a table, its `outside`
    needs: dict[str, set[str]] = {name: set() for name in entries}
    for name, (_, value) in entries.items():
        text = value.outside if isinstance(value, TableSection) else value
        if text and (syntax := reader.parsed(text)):
            texts[name] = text, syntax
            bound = frozenset(vocabulary.signatures[name] or ())
            needs[name] = set(definitions_used(syntax, vocabulary, bound))
    order, cycles = dependency_order(needs)
    for cycle in cycles:
        findings.error(circular(cycle), entries[cycle[0]][0].place, "Write one of them without the others.")

    tables: dict[str, dict[str, Table]] = {}  # by definition and cell
    # The members of a cycle come last: they stay undefined, but may have other faults.
    for name in order + [name for cycle in cycles for name in cycle]:
        (key, value), arguments = entries[name], vocabulary.signatures[name]
        if arguments is None:
            continue
        is_table, body, axes = isinstance(value, TableSection), None, vocabulary.sound_axes(name)
        if name in texts:
            scope = {} if is_table else {text: argument(text) for text in arguments}
            role = (Role("`outside`") if is_table else DEFINITION_ROLE).declared(name, axes)
            body = reader.understood(*texts[name], role, name, scope)
        if isinstance(value, TableSection) and len(arguments) == 2 and not (axes or value.x or value.y):
            body, tables[name] = _by_bands(name, arguments, value, files)
        elif isinstance(value, TableSection) and axes is not None:
            _check_keys(value, findings)
            if len(arguments) != 1:
                hint = f"Write {spelt(name, axes)}(a) or {spelt(name, axes)}(t)."
                if axes:
                    hint += " Numbers by group, from a column or a matrix, belong under `parameters`."
                findings.error("a table is a function of one argument", key.place, hint)
            tables[name] = _tables(name, value, body, vocabulary, files)
            if not tables[name] or len(arguments) != 1:
                continue
            body = _lookup(argument(arguments[0]), axes, tables[name], value)
        if body and axes is not None:
            summed = frozenset(reader.summed.get(name, ()))
            vocabulary.definitions[name] = Definition(arguments, body, is_table, key.place, summed)
    return {cell: table for name in entries for cell, table in tables.get(name, {}).items()}


def _check_keys(section: TableSection, findings: Findings) -> None:
    for key in ("x", "y"):
        if key not in section.given and not section.garbled:
            findings.error(f"the key `{key}` is missing here", section.place)
    if "edges" in section.given:
        hint = "Write C(a, b): {table: FILE, edges: [0, 5, 15]}, without `x` and `y`."
        findings.error("`edges` belong to a matrix over two ages", section.given["edges"].place, hint)


def _by_bands(
    name: str, arguments: Sequence[str], section: TableSection, files: TableFiles
) -> tuple[Formula | None, dict[str, Table]]:
    """As two step tables: one gives the band of an age, and one the value of a pair of bands."""
    for key in (key for key in ("by", "interpolate", "outside") if key in section.given):
        files.findings.error(f"a matrix over two ages takes no `{key}`", section.given[key].place)
    if not (section.table and (matrix := files.band_matrix(name, section))):
        return None, {}
    edges, values = matrix
    size, bands = len(edges) + 1, f"{name}: bands"  # band 0 is below the first, and has no contacts
    tables = {
        bands: Table(np.append(edges[0] - 1, edges), np.arange(float(size)), "step", None, section.place),
        name: Table(
            np.arange(-0.5, size**2 - 1, dtype=float),
            np.pad(values, (1, 0)).ravel(),
            "step",
            None,
            section.place,
        ),
    }
    row, column = (curve(bands, argument(text)) for text in arguments)
    ends = ", ".join(f"{edge:g}" for edge in edges)
    text = f"the matrix in {section.table.text}, with rows for {arguments[0]} and bands from {ends}"
    return Formula(curve(name, size * row + column), text, section.place), tables


def _check_count(entries: Mapping[str, Entry], reader: FormulaReader) -> None:
    count = 0
    for name, (_, value) in entries.items():
        axes = reader.vocabulary.axes_of(name)
        count += cells_of(axes) * isinstance(value, TableSection)
        if count > limits.TABLES and isinstance(value, TableSection):
            hint = "A table with indices counts once for each group." if reader.vocabulary.groups else None
            reader.findings.stop(
                f"the scenario passes the limit of {limits.TABLES} tables", value.place, hint
            )


def _tables(
    name: str, section: TableSection, outside: Formula | None, vocabulary: Vocabulary, files: TableFiles
) -> dict[str, Table]:
    """One for each cell, under its name; none, once their faults are reported."""
    groupings = [grouping_of(axis, vocabulary.groups) for axis in vocabulary.axes_of(name)]
    if len(section.by) != len(groupings):
        if not section.garbled:
            message = (
                f"`by` needs one column of labels for each index, and {quoted(name)} has {len(groupings)}"
            )
            hint = "A table by group is written mobility[town](t): {table: FILE, x: day, y: level, by: town}."
            files.findings.error(message, section.given.get("by", section).place, hint)
        return {}
    if not groupings:
        return {name: table} if (table := files.table(section, outside)) else {}
    found = files.tables_by_group(name, section, section.by, groupings, outside)
    return dict(zip(cell_names(name, (x.labels for x in groupings)), found, strict=True)) if found else {}


def _lookup(x: Node, axes: Axes, tables: Mapping[str, Table], section: TableSection) -> Formula:
    terms = []
    for cell, (name, table) in zip(np.ndindex(shape_of(axes)), tables.items(), strict=True):
        node = curve(name, x)
        if table.outside:
            inside = chain(["<=", "<="], [number(table.x[0]), x, number(table.x[-1])])
            node = where(inside, node, table.outside.node)
        terms.append(cell_mask(axes, cell) * node)
    assert section.table and section.x and section.y
    text = f"{section.y.text} against {section.x.text} in {section.table.text}"
    return Formula(pairwise(Op.ADD, *terms), text, section.place)
