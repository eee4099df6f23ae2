"""Tables as spreadsheets, programs and people write them: the clean file's numbers, or a message."""

import datetime
import unicodedata

import pytest

from agesim.formula.evaluate import evaluate
from agesim.formula.tree import curve
from agesim.scenario.checked import AGE
from agesim.scenario.files import decode
from agesim.scenario.load import load_scenario, scenario_from_source
from agesim.scenario.tables.sheet import load_sheet
from tests.scenario.support import problems, read, workbook

MODEL = """\
definitions:
  beta(a): {table: data.csv, %s}
compartments:
  i: {aged: true}
flows:
  - {from: i, rate: beta(a)}
"""
BY_NAME, BY_NUMBER = "x: day, y: value", "x: 1, y: 2"
X, Y = [0, 1, 2.5, 10], [0, 0.05, 1.425, 3]
ROWS = "0,0\n1,0.05\n2.5,1.425\n10,3\n"
CSV = "day,value\n" + ROWS
GERMAN = CSV.replace(",", ";").replace(".", ",")


def scenario(data, keys=BY_NAME):
    return read(MODEL % keys, data=data.encode() if isinstance(data, str) else data)


def points(data, keys=BY_NAME):
    table = scenario(data, keys).tables["beta"]
    return list(table.x), list(table.y)


SAME = {
    "clean": CSV,
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "windows-1252": ("Infectivité\n" + CSV).encode("cp1252"),
    "crlf": CSV.replace("\n", "\r\n"),
    "bare cr": CSV.replace("\n", "\r"),
    "no last line end": CSV.rstrip(),
    "semicolons": CSV.replace(",", ";"),
    "tabs": CSV.replace(",", "\t"),
    "tabs that line up": "day\tvalue\n0\t\t0\n1\t\t0.05\n2.5\t1.425\n10\t\t3\n",
    "padded tabs": CSV.replace(",", "  \t"),
    "spaces": "  day   value\n    0   0\n    1   0.05\n  2.5   1.425\n   10   3\n",
    "spaces and tabs": "day value\n0 0\n1\t0.05\n2.5\t1.425\n10 3\n",
    "space after comma": CSV.replace(",", ", "),
    "tab after comma": CSV.replace(",", ",\t"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "decimal commas in quotes": 'day,value\n0,0\n1,"0,05"\n"2,5","1,425"\n10,3\n',
    "all in quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in CSV.split()),
    "declared separator": "sep=;\n" + GERMAN,
    "title": "Table 2. Infectivity, by day (2020)\n\n" + CSV,
    "title from a spreadsheet": "2020 survey;\n;\n" + GERMAN,
    "title over spaces": "Table 2\n" + CSV.replace(",", " "),
    "export details": "Source,WHO\nRows,4\n" + CSV,
    "comments": "# made 2020-01-01\nday,value\n0,0\n#0.5,7\n1,0.05\n2.5,1.425\n10,3\n# end\n",
    "numpy.savetxt": "# day value\n0.0e+00 0.0e+00\n1.0e+00 5.0e-02\n2.5e+00 1.425E+00\n1.0e+01 3.0e+00\n",
    "note below": CSV + "\nSource: our own survey\n",
    "code fence": f"```csv\n{CSV}```\n",
    "empty rows": CSV.replace("\n", "\n\n,\n  \n") + ",\n" * 3,
    "trailing empty cells": CSV.replace("\n", ",,\n"),
    "trailing separator on the rows alone": "day,value\n" + ROWS.replace("\n", ",\n"),
    "header in capitals and padded": " DAY , Value\u00a0\n" + ROWS,
    "header on two lines of a cell": '"day\n",value\n' + ROWS,
    "rows out of order": "day,value\n10,3\n0,0\n2.5,1.425\n1,0.05\n",
    "other numbers": "day,value\n−0,+0\n1.,.05\n２.5,1425e-3\n010,3\n",
    "a note without a header": CSV.replace("10,3", "10,3,doubtful"),
    "workbook": workbook(one=[["Infectivity"], [], ["Day", "value"], *zip(X, Y, strict=True)]),
    "workbook of text": workbook(one=[line.split(";") for line in GERMAN.split()]),
}


@pytest.mark.parametrize("keys", [BY_NAME, BY_NUMBER])
@pytest.mark.parametrize("name", SAME)
def test_same_numbers_as_the_clean_file(name, keys):
    assert points(SAME[name], keys) == (X, Y)
    assert not scenario(SAME[name], keys).warnings


@pytest.mark.parametrize(
    ("data", "keys"),
    [
        (ROWS, BY_NUMBER),
        ("Infectivity\n" + ROWS, BY_NUMBER),
        (GERMAN.partition("\n")[2], BY_NUMBER),
        (GERMAN.partition("\n")[2].replace(";", " "), 'x: "1", y: "2"'),
        ('"","value"\n' + ROWS, "x: 1, y: value"),
        ("day,2020\n" + ROWS, "x: day, y: 2020"),
        ("day,1\n" + ROWS, 'x: day, y: "1"'),
        ('day,"[0,20)"\n' + ROWS, 'x: day, y: "[0,20)"'),
        ("day,µ\n" + ROWS, "x: day, y: μ"),
        ("day  mean value\n" + ROWS.replace(",", "  "), "x: day, y: mean value"),
        ("value,day\n0,0\n0.05,1\n1.425,2.5\n3,10\n", BY_NAME),
        ("note,day,value\na;b,0,0\nc; 1 2,1,0.05\n,2.5,1.425\nd 12,10,3\n", BY_NAME),
        ('"day" "value"\n"1" 0 0\n"2" 1 0.05\n"3" 2.5 1.425\n"4" 10 3\n', BY_NAME),
        ("day\tother\tvalue\n0\t\t0\n1\t\t0.05\n2.5\t7\t1.425\n10\t\t3\n", BY_NAME),
        (workbook(notes=[["nothing"]], Data=list(zip(X, Y, strict=True))), BY_NUMBER + ", sheet: data"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_columns_are_found(data, keys):
    assert points(data, keys) == (X, Y)


STACKED = "day,male,sex,value\n0,0,f,1\n1,0,f,2\n0,1.0,M,3\n1,1.0,M,4\n0,2,x,n/a\n"


@pytest.mark.parametrize("where", ["male: 1", "sex: m", "SEX: M, 2: 1"])
def test_where_picks_rows_and_ignores_the_faults_of_others(where):
    assert points(STACKED, f"{BY_NAME}, where: {{{where}}}") == ([0, 1], [3, 4])


@pytest.mark.parametrize(
    ("rows", "keys", "y"),
    [
        ("0;1,234\n1;2,5", "", [1.234, 2.5]),
        ("0;1,234\n1;1,000,000", "", [1234, 1e6]),
        ("0;1.234\n0,5;2.000", "", [1234, 2000]),
        ("0;1.234\n1;1.234,5", "", [1234, 1234.5]),
        ("0;1 234\n1;2\u202f000,5", "", [1234, 2000.5]),
        ("0;1,234\n1;2,000", ", decimal: comma", [1.234, 2]),
        ("0;1,234\n1;2,000", ", decimal: point", [1234, 2000]),
        ("0,1.234\n1,2.000", "", [1.234, 2]),
        ("0\t1 234\n1\t2 000", "", [1234, 2000]),
    ],
)
def test_thousands_are_told_from_decimals_by_the_other_cells(rows, keys, y):
    assert points(rows, BY_NUMBER + keys)[1] == y


def test_a_stored_number_is_never_taken_for_thousands():
    assert points(workbook(one=[[0, 1.234], ["0,5", 2.125]]), BY_NUMBER) == ([0, 0.5], [1.234, 2.125])


BAD = {
    "missing column": (
        CSV,
        "x: day, y: valeu",
        "model.yaml:2:41",
        "no column 'valeu'",
        "Did you mean 'value'",
    ),
    "column past the last": (CSV, "x: 1, y: 3", "model.yaml:2", "no column '3'", "has 2 columns"),
    "column 0": (CSV, "x: 0, y: 1", "model.yaml:2", "count from 1"),
    "no header": (ROWS, "x: 1, y: value", "model.yaml:2", "no header"),
    "header twice": ("day,value,value\n0,1,2\n1,2,3", BY_NAME, "model.yaml:2", "2 columns called", "2 or 3"),
    "number or header": ("day,1\n" + ROWS, "x: day, y: 1", "model.yaml:2", "could be the number"),
    "text": (CSV.replace("0.05", "about 0.05"), BY_NAME, "data.csv:3:3", "'about 0.05'", "not a number"),
    "nan": (CSV.replace("0.05", "NaN"), BY_NAME, "data.csv:3:3", "not a number"),
    "infinity": (CSV.replace("0.05", "inf"), BY_NAME, "data.csv:3:3", "not a finite number"),
    "overflow": (CSV.replace("0.05", "1e999"), BY_NAME, "data.csv:3:3", "too large"),
    "percent": (CSV.replace("0.05", "5%"), BY_NAME, "data.csv:3:3", "fraction"),
    "fault in the first row": (CSV.replace("0,0\n", "0,n/a\n"), BY_NUMBER, "data.csv:2:3", "'n/a'"),
    "fault in the first x": (CSV.replace("0,0\n", "O,0\n"), BY_NUMBER, "data.csv:2:1", "'O'"),
    "first row, no header": ("0,n/a\n1,2\n3,4", BY_NUMBER, "data.csv:1:3", "'n/a'"),
    "spreadsheet error": (CSV.replace("1,0.05", "#N/A,0.05"), BY_NAME, "data.csv:3:1", "'#N/A'"),
    "band as a value": (CSV.replace("10,3", "10,3+"), BY_NAME, "data.csv:5:4", "'3+'"),
    "month": (CSV.replace("10,3", "2020-03,3"), BY_NAME, "data.csv:5:1", "'2020-03'"),
    "total": (CSV + "Total,4.475\n", BY_NAME, "data.csv:6:1", "'Total'"),
    "gap": (CSV.replace("0.05", ""), BY_NAME, "data.csv:3:3", "gap"),
    "gap in x": (CSV.replace("2.5,", ","), BY_NAME, "data.csv:4:1", "gap"),
    "gap in a first row out of order": (CSV.replace("0,0\n", "5,\n0,0\n"), BY_NAME, "data.csv:2", "gap"),
    "gap in a last row out of order": (CSV + "5,\n", BY_NAME, "data.csv:6", "gap"),
    "gap between spaces": ("day n value\n0 1 2\n1 3\n2 4 5", "x: 1, y: 2", "data.csv:3", "2 cells"),
    "repeated x": (CSV + "1.0,7\n", BY_NAME, "data.csv:6:1", "repeated", "line 3", "where"),
    "stacked": (STACKED.rpartition("0,2")[0], BY_NAME, "data.csv:4:1", "where: {male: 0}"),
    "where finds nothing": (STACKED, BY_NAME + ", where: {sex: w}", "model.yaml:2", "no row has 'w'", "f, M"),
    "comma twice": (CSV.replace(".", ","), BY_NAME, "data.csv:3", "separator or a decimal mark"),
    "comma twice in all rows": ("day,value\n1,0,05\n2,0,42", BY_NUMBER, "data.csv:2", "decimal mark"),
    "comma twice, no header": ("0,0\n1,0,05\n2,0,42", BY_NUMBER, "data.csv:1", "decimal mark"),
    "comma in one column": ("day\n0,5\n1,5", BY_NAME, "data.csv:2", "decimal mark"),
    "1,234": ("day;value\n0;1,234\n1;2,000", BY_NAME, "data.csv:2:3", "1.234 or 1234", "decimal: comma"),
    "1.234": ("day;value\n0;1.234\n1;2.000", BY_NAME, "data.csv:2:3", "1.234 or 1234"),
    "stray quote": ('day,value,note\n0,1,"a\n1,2,b\n2,3,c"\n3,4,d', BY_NAME, "data.csv:2", "never closed"),
    "one row": ("day,value\n0,1", BY_NAME, "model.yaml:2", "at least 2 rows"),
    "header alone": ("day,value\n", BY_NAME, "data.csv:1", "no rows of numbers"),
    "empty": ("", BY_NAME, "data.csv:1", "empty"),
    "binary": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\0", BY_NAME, "data.csv:1", "cannot read"),
    "old workbook": (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", BY_NAME, "data.csv:1", ".xls"),
    "damaged workbook": (SAME["workbook"][:-99], BY_NAME, "data.csv:1", "damaged"),
    "unknown sheet": (SAME["workbook"], BY_NAME + ", sheet: once", "data.csv:1", "Did you mean 'one'"),
    "wrong sheet": (workbook(notes=[["hello"]], data=[X]), BY_NAME, "data.csv:1", "`sheet:`", "'data'"),
    "sheet of a text": (CSV, BY_NAME + ", sheet: one", "model.yaml:2", "not a workbook"),
    "date": (workbook(one=[[0, 1], [1, datetime.date(2020, 5, 1)], [2, 3]]), BY_NUMBER, "data.csv:2", "date"),
    "no stored value": (workbook(one=[[0, 1], [1, "=B1"], [2, 3]]), BY_NUMBER, "data.csv:2", "formula"),
}


@pytest.mark.parametrize("name", BAD)
def test_a_fault_is_named_and_located(name):
    data, keys, place, *words = BAD[name]
    (problem,) = problems(scenario, data, keys)
    assert str(problem).startswith(place + ":")
    assert all(word in f"{problem.message} {problem.hint}" for word in words), str(problem)


def test_the_faults_of_both_columns_and_of_the_scenario_come_at_once():
    found = problems(read, MODEL % BY_NAME + "outputs: {x: y}", data=b"day,value\n0,1\nl,2\n2,?\n3,4\n")
    assert {str(problem.place) for problem in found} == {"data.csv:3:1", "data.csv:4:3", "model.yaml:7:14"}


@pytest.mark.parametrize(
    ("data", "keys", "line", "words"),
    [
        (CSV + "11,\n12,\n", BY_NAME, 6, "ends with the row above"),
        ("day,value\nd,1/d\n" + ROWS, BY_NAME, 2, "units"),
        ("day,value\n-,-\n" + ROWS, BY_NUMBER.replace("1", "day"), 2, "units"),
        ("O,7\n" + ROWS, BY_NUMBER, 1, "taken for the header"),
    ],
)
def test_a_row_that_might_be_data_is_not_dropped_in_silence(data, keys, line, words):
    (warning,) = scenario(data, keys).warnings
    assert warning.place.line == line
    assert words in warning.message
    assert points(data, keys) == (X, Y)


def test_outside_applies_beyond_the_ends_only():
    rate = scenario(CSV, BY_NAME + ", outside: 9, interpolate: Cubic").flows[0].rate.node
    assert [evaluate(rate, {AGE: age, curve("beta", AGE): 1.0}) for age in (-1, 0, 10, 11)] == [9, 1, 1, 9]


@pytest.mark.parametrize("written", ["mes données/été 1.csv", "mes données\\été 1.csv"])
@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_a_path_starts_at_the_scenario_and_its_file_is_kept(tmp_path, written, form):
    table = tmp_path / unicodedata.normalize(form, "mes données/été 1.csv")
    table.parent.mkdir()
    table.write_text(CSV)
    (tmp_path / "m.yaml").write_text(MODEL.replace("data.csv", written) % BY_NAME, encoding="utf-8")
    source = load_scenario(tmp_path / "m.yaml").source
    table.unlink()
    assert list(scenario_from_source(source).tables["beta"].y) == Y


def test_a_missing_file_is_reported_once_with_its_nearest_neighbour(tmp_path):
    (tmp_path / "date.csv").write_text(CSV)
    (tmp_path / "m.yaml").write_text(MODEL % BY_NAME)
    (problem,) = problems(load_scenario, tmp_path / "m.yaml")
    assert (problem.place.line, problem.hint) == (2, "Did you mean 'date.csv'?")
    assert "no such file" in problem.message


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Trial 3\nbeta;tau;\n0,5;1;\n0,25;12;\n", {"beta": [0.5, 0.25], "tau": [1, 12]}),
        ("beta\n0.5\n1\n", {"beta": [0.5, 1]}),
        ('beta\n"0,5"\n1\n', {"beta": [0.5, 1]}),
        ("beta,tau\n0,5\n", {"beta": [0], "tau": [5]}),
    ],
)
def test_a_sheet_on_its_own(tmp_path, text, columns):
    (tmp_path / "points.csv").write_text(text)
    sheet = load_sheet(tmp_path / "points.csv", ["beta", "tau"])
    assert {name: list(sheet.numbers(k)) for k, name in enumerate(sheet.names)} == columns


@pytest.mark.parametrize(
    "bands",
    [
        ["0-4", "5-14", "15+"],
        ["[0,5)", "[5,15)", "[15,Inf)"],
        ["<5", "5 – 14 years", "15 and over"],
        ["0", "5 to 14", ">=15"],
    ],
)
def test_a_band_means_its_lower_end(bands):
    rows = [["day", "value"], *zip(bands, [3, 2, 1], strict=True)]
    text = "".join(f'"{band}",{value}\n' for band, value in rows)
    assert points(text) == points(workbook(one=rows)) == ([0, 5, 15], [3, 2, 1])


def test_rows_before_the_first_value_are_left_out_with_a_warning():
    read = scenario("day,value\n-2,\n-1,\n" + ROWS)
    assert list(read.tables["beta"].x) == X
    assert [(item.place.line, "empty up to here" in item.message) for item in read.warnings] == [(3, True)]


@pytest.mark.parametrize("separator", ["\u2028", "\u2029", "\x85"])
def test_a_stray_line_separator_shifts_no_line(separator):
    (problem,) = problems(scenario, f"# pasted{separator}# note\n" + CSV.replace("1.425", "x"))
    assert problem.place.line == 5
    (problem,) = problems(
        read, decode(f"description: one{separator}two\ncompartments: {{S: {{initial: x}}}}\n".encode())
    )
    assert problem.place.line == 2
