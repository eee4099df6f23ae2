"""For each limit on reading, files that pass it. Each function gives the scenario's text and its tables."""

import io
import zipfile

from agesim import limits
from tests.scenario.support import workbook

BASE = "compartments:\n  S: {initial: 1}\n  i: {aged: true}\n"


def block(title, lines):
    return f"{title}:\n" + "".join(f"  {line}\n" for line in lines)


def definitions(lines):
    return BASE + block("definitions", lines), {}


def table(data, count=1):
    return definitions(f"f{k}(a): {{table: t.csv, x: 1, y: 2}}" for k in range(count))[0], {"t.csv": data}


def rows(count, columns=2):
    return "".join(f"{k}" + ",0.5" * (columns - 1) + "\n" for k in range(count)).encode()


def grouped(groups, parameters=(), compartments=(), **files):
    text = block("groups", groups) + block("parameters", parameters) + BASE
    return text + "".join(f"  {line}\n" for line in compartments), {f"{k}.csv": x for k, x in files.items()}


def matrices(count, size, cell=b"1"):
    data = (b",".join([cell] * size) + b"\n") * size
    parameters = [f"C{k}[g, g']: {{table: m{k}.csv}}" for k in range(count)]
    return grouped([f"g: {size}"], parameters, **{f"m{k}": data for k in range(count)})


def sheet_of(xml):
    """A workbook whose sheet has these rows."""
    with (
        zipfile.ZipFile(io.BytesIO(workbook(one=[]))) as old,
        zipfile.ZipFile(data := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            content = (
                old.read(name)
                .replace(b"<sheetData />", b"<sheetData/>")
                .replace(b"<sheetData/>", b"<sheetData></sheetData>")
            )
            new.writestr(name, content.replace(b"<sheetData>", b"<sheetData>" + xml), zipfile.ZIP_DEFLATED)
    return data.getvalue()


def laughs():
    levels = [f"x{k}: &x{k} [{', '.join([f'*x{k - 1}'] * 9)}]" for k in range(1, 12)]
    return "\n".join(["x0: &x0 [1]", *levels]), {}


# The limit that the message must give, and what passes it.
OVERSIZED = {
    "file size": (limits.SCENARIO_BYTES, lambda: (BASE + "#" * limits.SCENARIO_BYTES, {})),
    "yaml nesting": (limits.YAML_NESTING, lambda: ("[" * 900_000, {})),
    "yaml values": (limits.YAML_VALUES, lambda: ("[" + "1," * 400_000 + "]", {})),
    "aliases": (limits.YAML_VALUES, laughs),
    "aliases of a long text": (
        limits.SCENARIO_BYTES,
        lambda: (f"x: &x {'y' * 100_000}\nz: [{'*x, ' * 10_000}]", {}),
    ),
    "compartments": (
        limits.COMPARTMENTS,
        lambda: (block("compartments", (f"c{k}:" for k in range(14_000))), {}),
    ),
    "flows": (
        limits.FLOWS,
        lambda: (
            block("compartments", (f"c{k}:" for k in range(200)))
            + f"flows:\n  - {{from: [{', '.join(f'c{k}' for k in range(200))}], rate: 1, to: {{"
            + ", ".join(f"c{k}: 1/200" for k in range(200))
            + "}}",
            {},
        ),
    ),
    "stays": (limits.STAYS, lambda: (BASE + block("flows", ["- {from: i, after: 1}"] * 3000), {})),
    "a formula for many sources": (
        limits.SYMBOLS,
        lambda: (
            block("compartments", (f"c{k}:" for k in range(999)))
            + f"flows: [{{from: [{', '.join(f'c{k}' for k in range(999))}], rate: {'t+' * 9999}t}}]",
            {},
        ),
    ),
    "name": (limits.NAME_LENGTH, lambda: definitions(["x" * 1000 + ": 1"])),
    "errors": (limits.PROBLEMS, lambda: definitions(f"d{k}: unknown{k}" for k in range(14_000))),
    "formula length": (limits.FORMULA_CHARACTERS, lambda: definitions(["f: " + "S+" * 400_000 + "S"])),
    "brackets": (limits.FORMULA_NESTING, lambda: definitions(["f: " + "(" * 20_000 + "S" + ")" * 20_000])),
    "signs": (limits.FORMULA_NESTING, lambda: definitions(["f: S" + "^-S" * 10_000])),
    "symbols": (limits.SYMBOLS, lambda: definitions(f"f{k}: {'S+' * 20_000}{k}" for k in range(20))),
    "doubling definitions": (
        limits.EXPANDED_OPERATIONS,
        lambda: definitions(["f0(x): x^2", *(f"f{k + 1}(x): f{k}(x + 1) + f{k}(2 * x)" for k in range(60))]),
    ),
    "deep definitions": (
        limits.EXPANDED_DEPTH,
        lambda: definitions(["f0: S", *(f"f{k + 1}: exp(f{k})" for k in range(5000))]),
    ),
    "nested integrals": (
        limits.INTEGRAL_NESTING,
        lambda: definitions(["f0(x): x", *(f"f{k + 1}(x): integral(f{k}(s), s, 0, x)" for k in range(9))]),
    ),
    "groupings": (limits.GROUPINGS, lambda: grouped(f"g{k}: 100000" for k in range(1000))),
    "groups": (limits.GROUPS, lambda: grouped(["g: 1000000000"])),
    "cells": (limits.CELLS, lambda: grouped(["g: 100000"], [], [f"c{k}[g]:" for k in range(900)])),
    "cells of an array": (limits.ARRAY_CELLS, lambda: grouped(["g: 100000"], ["C[g, g']: g + g'"])),
    "cells of a matrix file": (limits.TABLE_CELLS, lambda: matrices(1, 1400, b"0.0123456789")),
    "cells of all tables": (limits.CELLS_OF_ALL_TABLES, lambda: matrices(4, 1000)),
    "tables": (limits.TABLES, lambda: table(rows(2), 1000)),
    "table size": (limits.TABLE_BYTES, lambda: table(b"0,1\n" * 15_000_001)),
    "table rows": (limits.TABLE_ROWS, lambda: table(rows(500_000))),
    "table cells": (limits.TABLE_CELLS, lambda: table(rows(100, 15_000))),
    "table cells between spaces": (limits.TABLE_CELLS, lambda: table(b"1 2\n" + b"10 " * 2_600_000)),
    "rows of all tables": (limits.ROWS_OF_ALL_TABLES, lambda: table(rows(limits.TABLE_ROWS), 200)),
    "unpacked workbook": (limits.WORKBOOK_BYTES, lambda: table(sheet_of(b" " * 20_000_000))),
    "workbook rows": (limits.TABLE_ROWS, lambda: table(sheet_of(b"<row><c><v>1</v></c></row>" * 200_000))),
    "sparse workbook": (
        limits.TABLE_CELLS,
        lambda: table(
            sheet_of(b"".join(b'<row><c r="XFD%d"><v>1</v></c></row>' % k for k in range(1, 9999)))
        ),
    ),
}


def write(name, folder):
    text, tables = OVERSIZED[name][1]()
    for file, data in {"model.yaml": text.encode(), **tables}.items():
        (folder / file).write_bytes(data)
    return folder / "model.yaml"
