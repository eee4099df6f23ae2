"""Labels, vectors and matrices from files as they are published."""

import datetime
import io
import itertools
import random

import numpy as np
import pytest

from agesim.errors import InputError, Place
from agesim.formula.groups import Index
from agesim.scenario.checked import Grouping
from agesim.scenario.document import read_document
from agesim.scenario.findings import Findings
from agesim.scenario.schema import TableSection
from agesim.scenario.tables.files import TableFiles
from agesim.scenario.tables.labels import find_label
from agesim.scenario.tables.sections import ArraySection, LabelsSection
from tests.scenario.support import problems, workbook

WORDS, BANDS, NUMBERED = ("child", "adult", "old"), ("0-4", "5-9", "10-14"), ("1", "2", "3")
MATRIX, VECTOR = [[9, 5, 1.5], [2, 8, 2.5], [7, 3, 4]], [200, 600, 100]
LABELLED = ",child,adult,old\nchild,9,5,1.5\nadult,2,8,2.5\nold,7,3,4\n"


def grouping(labels, name="age"):
    index = Index(0, 0, name, len(labels)).node
    return Grouping(index, tuple(labels), labels == NUMBERED, Place("model.yaml", 1, 1, ""))


def outcome(data, kind, keys, read):
    """What was read, and the warnings. The section is on line 3 of its scenario."""
    findings = Findings()
    document = read_document("model.yaml", f"\n\n{{table: t.csv, {keys}}}", findings)
    files = TableFiles({"t.csv": data.encode() if isinstance(data, str) else data}, None, findings)
    result = read(files, kind.model_validate(document, context=findings))
    findings.raise_errors()
    return result, [problem.message for problem in findings.warnings]


def array(data, *sides, keys=""):
    groupings = [side if isinstance(side, Grouping) else grouping(side) for side in sides]
    values, warnings = outcome(data, ArraySection, keys, lambda files, x: files.array("C", x, groupings))
    assert values.flags.c_contiguous
    return values.tolist(), warnings


def labels(data, keys):
    return outcome(data, LabelsSection, keys, TableFiles.labels)


def refusal(action, *arguments, **options):
    problem = problems(action, *arguments, **options)[0]
    assert (problem.place.file, problem.place.line) == ("model.yaml", 3)
    return f"{problem.message}\n{problem.hint}"


@pytest.mark.parametrize(
    ("text", "known", "offset"),
    [
        ("A", ("a", "A"), 1),
        (" Old  Town", ("new town", "old town"), 1),
        ("aB", ("ab", "AB"), None),
        ("[5,10)", BANDS, 1),
        ("05–09 years", BANDS, 1),
        ("[5,9]", BANDS, 1),
        ("[5-10)", BANDS, 1),
        ("(4,9]", BANDS, 1),
        ("<5", BANDS, 0),
        ("5-10", BANDS, None),
        ("(5,10]", BANDS, None),
        ("5", BANDS, None),
        ("75+", ("[0,75)", "[75,Inf)"), 1),
        ("75+", ("75-79",), None),
        ("2.0", NUMBERED, 1),
        ("2.000e+00", NUMBERED, 1),
        ("[2,3)", NUMBERED, 1),
    ],
)
def test_which_label_a_text_means(text, known, offset):
    assert find_label(text, known) == offset


MATRICES = {
    "bare": (WORDS, "9,5,1.5\n2,8,2.5\n7,3,4"),
    "bare, with spaces and a title": (WORDS, "Contacts in the UK in 2017\n9 5 1.5\n2  8 2.5\n7 3 4\nFrom us"),
    "bare, with decimal commas": (WORDS, "9;5;1,5\n2;8;2,5\n7;3;4"),
    "labelled": (WORDS, LABELLED),
    "shuffled": (WORDS, "age,Old,child,adult\nadult,2.5,2,8\nOLD ,4,7,3\nchild,1.5,9,5"),
    "rows only": (WORDS, "child,9,5,1.5\nadult,2,8,2.5\nold,7,3,4"),
    "columns only": (WORDS, "child,adult,old\n9,5,1.5\n2,8,2.5\n7,3,4"),
    "write.table": (WORDS, '"old" "child" "adult"\n"child" 1.5 9 5\n"old" 4 7 3\n"adult" 2.5 2 8'),
    "no corner, with commas": (WORDS, "old,child,adult\nchild,1.5,9,5\nold,4,7,3\nadult,2.5,2,8"),
    "write.csv": (WORDS, '"","V1","V2","V3"\n"1",9,5,1.5\n"2",2,8,2.5\n"3",7,3,4'),
    "a data frame": (
        WORDS,
        '"","g","old","child","adult"\n"1","old",4,7,3\n"2",child,1.5,9,5\n"3",adult,2.5,2,8',
    ),
    "printed by R": (
        WORDS,
        "     [,1] [,2] [,3]\n[1,]    9    5  1.5\n[2,]    2    8  2.5\n[3,]    7    3  4",
    ),
    "X1": (BANDS, "X1,X2,X3\n9,5,1.5\n2,8,2.5\n7,3,4"),
    "pandas": (NUMBERED, ",0,1,2\n0,9,5,1.5\n1,2,8,2.5\n2,7,3,4"),
    "pandas without an index": (WORDS, "0,1,2\n9,5,1.5\n2,8,2.5\n7,3,4"),
    "named axes": (WORDS, "contact,child,adult,old\nparticipant,,,\nchild,9,5,1.5\nadult,2,8,2.5\nold,7,3,4"),
    "titles and notes": (
        WORDS,
        f"Table 2,,,\nYear,2017,,\n# means\n,contact,,\n{LABELLED}\nSource: us, 2020,,",
    ),
    "a commented header": (WORDS, "# ,old,child,adult\nchild,1.5,9,5\nadult,2.5,2,8\nold,4,7,3"),
    "numeric labels": (NUMBERED, "age,3.0,1.0,2.0\n2.0,2.5,2,8\n1.0,1.5,9,5\n3.0,4,7,3"),
    "a number in the corner": (("0", "5", "10"), "0 10 0 5\n5 2.5 2 8\n0 1.5 9 5\n10 4 7 3"),
    "numeric labels, no corner": (NUMBERED, "3 1 2\n2 2.5 2 8\n1 1.5 9 5\n3 4 7 3"),
    "unquoted intervals": (BANDS, ",[5,10),[0,5),[10,15)\n[0,5),5,9,1.5\n[5,10),8,2,2.5\n[10,15),3,7,4"),
    "spaces in labels": (("A 1", "A 2", "A 3"), ",A 1,A 2,A 3\nA 1,9,5,1.5\nA 2,2,8,2.5\nA 3,7,3,4"),
    "away from the corner": (WORDS, "".join(f",,{line},\n" for line in LABELLED.splitlines())),
}


@pytest.mark.parametrize("name", MATRICES)
def test_a_matrix_as_it_is_published(name):
    known, text = MATRICES[name]
    assert array(text, known, known) == (MATRIX, [])


def test_a_matrix_from_a_sheet_or_from_a_stack():
    rows = [
        ["Contacts"],
        [],
        [None, None, *BANDS],
        *([None, x, *y] for x, y in zip(BANDS, MATRIX, strict=True)),
    ]
    assert array(workbook(notes=[["none"]], home=rows), BANDS, BANDS, keys="sheet: home") == (MATRIX, [])
    stack = "place,age,a,b\nwork,a,1,2\nwork,b,3,4\nhome,b,7,8\nhome,a,5,6"
    assert array(stack, "ab", "ab", keys="where: {place: home}") == ([[5, 6], [7, 8]], [])


def test_rows_are_the_first_index():
    assert array("y,x\n1,2\n3,4\n5,6", WORDS, grouping("xy", "town")) == ([[2, 1], [4, 3], [6, 5]], [])
    assert "needs 2 rows for town and 3 columns for age" in refusal(
        array, "1,2\n3,4\n5,6", grouping("xy", "town"), WORDS
    )


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("g,n,child,adult,old\nchild,1,9,5,1.5\nadult,2,2,8,2.5\nold,3,7,3,4", "column 'n' is left out"),
        ("child,adult,old,all\n9,5,1.5,0\n2,8,2.5,0\n7,3,4,0", "column 'all' is left out"),
        ("old,child,adult\n4,7,3\n1.5,9,5\n2.5,2,8", "same order as the columns"),
        ("# old child adult\n4 7 3\n1.5 9 5\n2.5 2 8", "same order as the columns"),
        ("old,4,7,3\nchild,1.5,9,5\nadult,2.5,2,8", "same order as the rows"),
    ],
)
def test_what_is_assumed_is_said(text, warning):
    values, (message,) = array(text, WORDS, WORDS)
    assert values == MATRIX and warning in message


def test_labels_do_not_make_up_for_a_missing_row_in_silence():
    _, (message,) = array("1,2,3\n9,5,1.5\n2,8,2.5", NUMBERED, NUMBERED)
    assert "could be labels" in message


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("old,7,3,4\n", "", "no row for 'old'"),
        ("old,7", "adult,7", "line 4: 'adult' has a second row; the first is on line 3"),
        ("old,7", "olde,7", "line 4: 'olde' is not a label of age\nDid you mean 'old'?"),
        ("old,7,3,4", "old,7,3,4\ntotal,1,1,1", "line 5: 'total' is not a label"),
        ("old\n", "old\nbaby,1,1,1\n", "line 2: 'baby' is not a label"),
        (",adult,", ",adlt,", "line 1: 'adlt' is not a label"),
        (",child,adult,old", ",a,b,c", "'a' is not a label"),
        (",adult,", ",child,", "'child' has a second column"),
        ("2,8,", "2,,", "line 3: for 'adult', 'adult', there is a gap"),
        ("9,5,1.5", "NA,NA,NA", "line 2: for 'child', 'child', 'NA'"),
        ("7,3,4", ",,", "line 4: for 'old', 'child', there is a gap"),
        ("2.5", "2,5", "line 3: this row has 5 cells"),
        ("adult,2", ",2", "line 3: there is a gap"),
        (LABELLED, "1,2\n3,4", "has 2 rows and 2 columns of numbers, but it needs 3 rows for age and 3"),
        (LABELLED, "5,1,2,3\n7,4,5,6\n9,7,8,9", "has 3 rows and 4 columns"),
        (LABELLED, ",5,1\n2,8,2\n7,3,4", "line 1: for 'child', 'child', there is a gap"),
        (LABELLED, "V1,V2\n1,2\n3,4\n5,6", "counts 2 groups, but age has 3"),
    ],
)
def test_a_faulty_matrix(old, new, message):
    assert message in (found := refusal(array, LABELLED.replace(old, new, 1), WORDS, WORDS))
    assert found.startswith("'C' from t.csv")


@pytest.mark.parametrize(
    ("second", "third"),
    [
        ("09-May", "Oct-14"),
        ("5-Sep", "14-Oct"),
        ("5/9/2026", "10/14/2026"),
        ("05.09.2026", "01.10.2014"),
        ("09. Mai", "Okt 14"),
        (46151, 41913),
        (datetime.datetime(2026, 5, 9), datetime.datetime(2014, 10, 1)),
    ],
)
def test_a_label_that_a_spreadsheet_took_for_a_date(second, third):
    def file(*rows):
        if isinstance(second, datetime.datetime):
            return workbook(data=rows)
        return "\n".join(",".join(map(str, row)) for row in rows)

    spoilt = ["0-4", second, third]
    down = file(*([label, *row] for label, row in zip(spoilt, MATRIX, strict=True)))
    long = file(["band", "n"], *zip(spoilt, VECTOR, strict=True))
    for found in (
        refusal(array, down, BANDS, BANDS),
        refusal(array, file(spoilt, *MATRIX), BANDS, BANDS),
        refusal(array, file(spoilt, VECTOR), BANDS),
        refusal(array, long, BANDS),
        refusal(array, long, BANDS, keys="value: n, by: band"),
    ):
        assert "a spreadsheet seems to have turned the label '5-9' into a date" in found
    assert "into a date" in refusal(labels, long, "column: band")


@pytest.mark.parametrize(
    ("known", "text", "keys"),
    [
        (WORDS, "200\n600\n100", ""),
        (WORDS, "People\nn\n200\n600\n100\nSource: us", ""),
        (WORDS, "200, 600, 100", ""),
        (WORDS, "old,child,adult\n100,200,600", ""),
        (WORDS, ",old,child,adult\n0,100,200,600", ""),
        (WORDS, "land,old,child,adult\nUK,100,200,600\nFR,1,2,3", "where: {land: UK}"),
        (NUMBERED, "3,1,2\n100,200,600", ""),
        (WORDS, "old,100\nchild,200\nadult,600", ""),
        (WORDS, "n,band\n100,old\n200,child\n600,adult", ""),
        (WORDS, '"x"\n"old" 100\n"child" 200\n"adult" 600', ""),
        (WORDS, ",0\nold,100\nchild,200\nadult,600", ""),
        (NUMBERED, "0.0,200\n1.0,600\n2.0,100", ""),
        (NUMBERED, "3.0,100\n1.0,200\n2.0,600", ""),
        (WORDS, "200,0\n600,0\n100,0", "decimal: comma"),
        (WORDS, "n\n200,0\n600,0\n100,0", "value: n, decimal: comma"),
        (NUMBERED, "0.0,200\n1.0,600\n2.0,100", "value: 2"),
        (NUMBERED, "0.0,200\n1.0,600\n2.0,100", "value: 2, by: 1"),
        (WORDS, "old,100\nchild,200\nadult,600", "value: 2, by: 1"),
        (BANDS, "age,n\n0-4,200\n5-9,600\n10-14,100", "value: 2"),
        (WORDS, "n,more\n200,1\n600,2\n100,3\n,4", "value: n"),
        (WORDS, "band,2019,2020\nold,1,100\nchild,2,200\nadult,3,600", "value: 2020, by: band"),
        (WORDS, 'People\nband,n\nold,100\nchild,200\nadult,600\n"Source: us"', "value: n, by: band"),
        (("A 1", "A 2", "A 3"), "town,n\nA 3,100\nA 1,200\nA 2,600", "value: n, by: town"),
    ],
)
def test_a_vector_as_it_is_published(known, text, keys):
    assert array(text, known, keys=keys) == (VECTOR, [])


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("1\n2", "", "has 2 rows and 1 column of numbers, but it needs 3 rows"),
        ("0,5,6,7", "", "has 1 row and 4 columns"),
        ("band,m,f\nchild,1,2\nadult,3,4\nold,5,6", "", "name it with `value`"),
        ("baby,1\nchild,2\nadult,3\nold,4", "", "line 1: 'baby' is not a label"),
        ("rate\n0,5\n1,7\n2,2", "", "`decimal: comma`"),
        ("n\n1\n2\n3\n4", "value: n", "column 'n' has 4 rows, but age has 3 groups"),
        ("g,n\nchild,1\nold,2", "value: n, by: g", "no row has 'adult' in column 'g'"),
        ("g,n\nchild,\nadult,1\nold,2", "value: n, by: g", "line 2: for 'child', there is a gap"),
        ("g,n\nchild,ca. 9\nadult,1\nold,2", "value: n, by: g", "line 2: for 'child', 'ca. 9'"),
        ("g,n\nchild,1\nadult,1\nold,", "value: n, by: g", "line 4: for 'old', there is a gap"),
        ("g,s,n\nchild,m,1\nadult,m,1\nold,m,1\nold,f,2", "value: n, by: g", "`where: {s: m}`"),
        ("g,n\nchild,1\nadult,1\nold,2\nall,4", "value: n, by: g", "line 5: 'all' is not a label"),
        ("g,n\nchild,1", "value: n, by: [g, n]", "a column of labels for each index"),
        ("g,n\nchild,1", "by: g", "`by` needs `value`"),
        ("g;n\nchild;1.200\nadult;1\nold;2", "value: n, by: g", "could mean 1.2 or 1200"),
    ],
)
def test_a_faulty_vector(text, keys, message):
    assert message in refusal(array, text, WORDS, keys=keys)


def test_rows_in_order_whose_labels_are_not():
    values, (message,) = array("g,n\nold,1\nchild,2\nadult,3", WORDS, keys="value: n")
    assert values == [1, 2, 3] and "in another order" in message


def test_a_long_table_of_three_indices():
    rows = [f"{z},{y},{x},{x}{y}{z},{kind}" for x, y, z in np.ndindex(2, 3, 2) for kind in "ab"]
    random.Random(1).shuffle(rows)
    text, keys = "\n".join(["z,y,x,n,kind", *rows]), "value: n, by: [x, y, z], where: {kind: b}"
    expected = np.tensordot([100, 10, 1], np.indices((2, 3, 2)), 1)
    assert array(text, "01", "012", "01", keys=keys) == (expected.tolist(), [])


def test_no_slip_changes_a_labelled_matrix_in_silence():
    """Any one cell, row or column is lost or doubled: the matrix is refused, or it is still right."""
    refused = 0
    for known, separator in itertools.product((WORDS, BANDS, NUMBERED), ", "):
        rows = [["age", *known], *([x, *map(str, y)] for x, y in zip(known, MATRIX, strict=True))]
        for i, j, times in itertools.product([None, *range(4)], [None, *range(4)], (0, 2)):
            slipped = [
                row if i not in (None, k) or j is None else [*row[:j], *[row[j]] * times, *row[j + 1 :]]
                for k, row in enumerate(rows)
                for _ in range(times if j is None and i == k else 1)
            ]
            try:
                values, warnings = array("\n".join(map(separator.join, slipped)), known, known)
            except InputError:
                refused += 1
            else:
                assert values == MATRIX or warnings, slipped
    assert refused > 200


def test_a_matrix_from_savetxt():
    matrix, known = np.random.default_rng(1).random((120, 120)), [str(k) for k in range(1, 121)]
    order = np.arange(120.0, 0, -1)
    np.savetxt(data := io.BytesIO(), np.block([[0, order], [order[:, None], matrix[::-1, ::-1]]]))
    assert array(data.getvalue(), known, known) == (matrix.tolist(), [])


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("child\nadult\nold", "column: 1", WORDS),
        ("Our groups\n\nBand\nchild\nadult\nchild\nold", "column: band", WORDS),
        ("band,land\nchild,UK\nx,FR\nadult,UK\nold,UK\nSource: us", "column: band, where: {land: UK}", WORDS),
        ("band,n\nchild,\nadult,1\nold,", "column: band", WORDS),
        ("band,n\nchild,1\nadult,2\nold,3", "column: 1", WORDS),
        ("infant\n1-4\n5+", "column: 1", ("infant", "1-4", "5+")),
        ("band\n[0,5)\n[5,Inf)", "column: band", ("[0,5)", "[5,Inf)")),
        ("town\nDistrict 1\nDistrict 2", "column: town", ("District 1", "District 2")),
        (",0-4,5-9\n0-4,1,2\n5-9,3,4", "column: 1", BANDS[:2]),
        (",0,5\n0,5,6\n5,7,8", "column: 1", ("0", "5")),
        ("1.0,5\n2.000e+00,6\n3,7", "column: 1", NUMBERED),
        ("day\n2020-03-01\n2020-03-08", "column: day", ("2020-03-01", "2020-03-08")),
    ],
)
def test_labels_from_a_column(text, keys, expected):
    assert labels(text, keys) == (expected, [])


def test_doubts_about_labels():
    assert "line 3: there is a gap" in refusal(labels, "g,n\na,1\n,2\nb,3", "column: g")
    assert "has no column 'band'" in refusal(labels, "g,h\na,b", "column: band")
    assert "'band' is taken for the first label" in labels("band\nchild\nold", "column: 1")[1][0]
    assert "taken for two groups" in labels("g\nOld\nold", "column: g")[1][0]


def test_a_function_for_each_group():
    def tables(text):
        def read(files, section):
            by = read_document("model.yaml", "[sex]", Findings()).items
            return files.tables_by_group("mu", section, by, [grouping("fm", "sex")], None)

        return outcome(text, TableSection, "x: age, y: q", read)[0]

    text = "sex,age,q\nM,0,1\nF,5,4\nM,10,2\nF,0,3\n"
    assert [(list(x.x), list(x.y)) for x in tables(text)] == [([0, 5], [3, 4]), ([0, 10], [1, 2])]
    assert "no row has 'f' in column 'sex'" in refusal(tables, "sex,age,q\nM,0,1\nM,1,2")
    assert "line 6: for 'm', '10' is repeated" in refusal(tables, text + "M,10,3")
