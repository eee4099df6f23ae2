"""The `definitions` block: formulas and tables, read in the order in which they need one another."""

from collections.abc import Mapping

from agesim.formula.builtins import chain
from agesim.formula.parse import Syntax
from agesim.formula.tree import curve, number, where
from agesim.scenario.checked import Definition, Formula, Table
from agesim.scenario.document import Scalar
from agesim.scenario.formulas import DEFINITION_ROLE, FormulaReader, Role
from agesim.scenario.meaning import definitions_used
from agesim.scenario.order import circular, dependency_order
from agesim.scenario.schema import TableSection
from agesim.scenario.tables.files import TableFiles
from agesim.scenario.vocabulary import argument

Entry = tuple[Scalar, Scalar | TableSection | None]  # the key and the value


def read_definitions(
    entries: Mapping[str, Entry], reader: FormulaReader, files: TableFiles
) -> dict[str, Table]:
    """Enter the sound definitions in the reader's vocabulary, and return the tables among them."""
    vocabulary, findings = reader.vocabulary, reader.findings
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

    tables: dict[str, Table] = {}
    # The members of a cycle come last: they stay undefined, but may have other faults.
    for name in order + [name for cycle in cycles for name in cycle]:
        (key, value), arguments = entries[name], vocabulary.signatures[name]
        if arguments is None:
            continue
        is_table, body = isinstance(value, TableSection), None
        if name in texts:
            scope = {} if is_table else {text: argument(text) for text in arguments}
            role = Role("`outside`") if is_table else DEFINITION_ROLE
            body = reader.understood(*texts[name], role, name, scope)
        if isinstance(value, TableSection):
            if len(arguments) != 1:
                hint = f"Write {name}(a) or {name}(t)."
                findings.error("a table is a function of one argument", key.place, hint)
            if not (table := files.table(value, body)) or len(arguments) != 1:
                continue
            tables[name], body = table, _lookup(name, arguments[0], table, value)
        if body:
            vocabulary.definitions[name] = Definition(arguments, body, is_table, key.place)
    return {name: tables[name] for name in entries if name in tables}


def _lookup(name: str, variable: str, table: Table, section: TableSection) -> Formula:
    x = argument(variable)
    node = curve(name, x)
    if table.outside:
        inside = chain(["<=", "<="], [number(table.x[0]), x, number(table.x[-1])])
        node = where(inside, node, table.outside.node)
    assert section.table and section.x and section.y
    return Formula(node, f"{section.y.text} against {section.x.text} in {section.table.text}", table.place)
