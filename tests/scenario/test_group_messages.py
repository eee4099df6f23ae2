"""A fault in the use of groups gets one message, with its place, its cause and its mend."""

import pytest

from agesim import limits
from tests.scenario.support import CLEAN, GROUPED, changed, grouped, problems, read


def labels(text):
    return grouped(groups=f"g: {text}")


def value(text):
    return grouped(parameters=text)


def output(text, definitions="half: 0.5"):
    return grouped(outputs=text, definitions=definitions)


def flow(text):
    return grouped(flows=f"- {{{text}}}")


def large(**additions):
    return grouped(groups="g: 4000\nh: 60", **additions)


TABLE = "{table: m.csv, x: 1, y: 2}"

# The scenario, the text at which the caret must stand, and words of the message or the hint.
BAD = {
    "no groups": (labels("[]"), "[]", "has no groups"),
    "zero groups": (labels("0"), "0", "whole number from 1"),
    "half a group": (labels("2.5"), "2.5", "whole number"),
    "too many groups": (labels("1e9"), "1e9", "limit of 100,000"),
    "labels without brackets": (labels("x, y"), "x, y", "[child, adult]"),
    "a label twice": (labels("[x, y, x]"), "x]", "given twice"),
    "an empty label": (labels("[x, '']"), "''", "empty"),
    "half-open bands": (labels("[[0,5), [5,10)]"), "[0,5)", "cuts the label", '"[0,5)"'),
    "bands open below": (labels("[(0,5], (5,10]]"), "(0,5]", "cuts the label"),
    "bands on lines": (labels("\n  - [0,5)\n  - 5+"), "[0,5)", "cuts the label"),
    "a band that opens the list": (labels("[0,5),5+]"), "5)", "has cut"),
    "closed bands": (labels("[[0,5], 6+]"), "[0,5]", "quotes"),
    "a grouping named like a parameter": (value("town: 1"), "town: 1", "also the grouping"),
    "too many groupings": (grouped(groups="\n".join(f"g{k}: 1" for k in range(19))), "groups", "limit of 20"),
    "no block of groups": (changed("R: {}", "R[age]: {}", CLEAN), "age]", "block `groups`"),
    "a misspelt index": (value("x[town, aeg]: 1"), "aeg", "Did you mean 'age'"),
    "a label on the left": (value("x[child]: 1"), "child", "declared once"),
    "an index twice": (value("x[age, age]: 1"), "age]", "age'"),
    "an open bracket on the left": (value("x[age: 1"), "[age", "never closed"),
    "a list without an index": (value("x: [1, 2, 3]"), "[1", "x[age]"),
    "a short list": (value("x[age]: [1, 2]"), "[1", "'x'", "length of 2", "3 groups"),
    "a short row": (value("x[town, age]: [[1, 2, 3], [4, 5]]"), "[4", "length of 2"),
    "a number for a row": (value("x[town, town']: [[1, 2], 3]"), "3", "list of rows"),
    "a row for a number": (value("x[town]: [1, [2]]"), "[2", "one value"),
    "a missing label": (value("x[age]: {child: 1, old: 2}"), "{child", "no value for 'adult'"),
    "an unknown key": (value("x[age]: {child: 1, adlt: 1, old: 2}"), "adlt", "Did you mean 'adult'"),
    "one label in two spellings": (value("x[town]: {1: 1, 01: 1, 2: 2}"), "01", "twice"),
    "a function's keys for an array": (value("x[age]: {table: m.csv, y: 2}"), "y: 2", "unknown key"),
    "time in an entry": (value("x[town]: [1, t]"), "t]", "cannot depend on the time"),
    "an entry from another": (value('x[town]: [1, "x[1]"]'), "[1,", "circular", "name of its own"),
    "an unknown label in a preset": (grouped(presets="p:\n  w[teen]: 1"), "w[teen", "'teen' is not a group"),
    "an element twice in a preset": (grouped(presets="p:\n  w[old]: 1\n  w[3]: 2"), "w[3", "twice"),
    "a list as a start": (changed("100 * w", "[1, 2, 3]", GROUPED), "[1", "under `parameters`"),
    "a list as a definition": (grouped(definitions="x[age]: [1, 2, 3]"), "[1", "under `parameters`"),
    "a table by group without by": (grouped(definitions=f"m[town](t): {TABLE}"), "{table", "`by`"),
    "by without an index": (grouped(definitions=f"m(t): {TABLE[:-1]}, by: 3}}"), "by", "each index"),
    "too many tables": (large(definitions=f"m[g](t): {TABLE}"), "{table", "limit of 200 tables"),
    "left over in an output": (output("x: 2 * S"), "S", "`age` is left over", "sum(..., age)"),
    "left over under a zero": (output("x: 0 * w"), "w", "left over"),
    "left over in a flat definition": (output("x: flat", "flat[age]: 1"), "flat", "left over"),
    "left over in an argument": (output("x: f(w)", "f(x): 1"), "w)", "left over"),
    "* for @": (output("x[age]: C * S"), "C *", "`age'` is left over", "@"),
    "left over in a start": (changed("D: {}", "D: {initial: w}", GROUPED), "w}", "indices of D"),
    "left over in the end": (GROUPED + "simulation: {end: w}", "w}", "`end`"),
    "left over in a flow": (flow('from: "S[old]", rate: w'), "w}", "this flow does not"),
    "left over for one source": (flow("from: [S, D], rate: w"), "w}", "left over"),
    "left over in a stay": (flow("from: i, after: climate"), "climate", "`town`"),
    "left over in a time": (grouped(events="- {to: D, at: w, count: 1}"), "w,", "this event"),
    "an output with other indices": (output("N: sum(N)"), "N:", "defined twice"),
    "an unknown label": (output("x: S[teen]"), "teen", "child, adult and old"),
    "a label of another grouping": (output("x: climate[old]"), "old", "label of 'age'"),
    "an index of another grouping": (output("x[town]: S[town]"), "town]", "S[age]"),
    "indices out of order": (output("x: sum(V[age, town])"), "age,", "V[town, age]"),
    "too few subscripts": (output("x: V[1]"), "V[", "2 indices, not 1"),
    "subscripts on a number": (output("x: beta[1]"), "beta", "has no indices"),
    "subscripts on a function": (output("x: exp[1](2)"), "exp", "has no indices"),
    "position zero": (output("x: w[0]"), "w[", "from 1 to 3"),
    "a computed position": (output("x[age]: w[2 * age]"), "w[", "cannot stand"),
    "a band without quotes": (grouped(groups="g: [0-4]", parameters="y[g]: 1\nx: y[0-4]"), "y[0", '"0-4"'),
    "a year without quotes": (grouped(groups="g: [2020]", parameters="y[g]: 1\nx: y[2020]"), "y[2", '"2020"'),
    "a label without quotes": (output("x[age]: age == old"), "old", 'age == "old"'),
    "a label beside no index": (output('x[age]: w == "old"'), '"old"', "not a number"),
    "a misspelt label": (output('x[age]: age == "odl"'), '"odl"', "Did you mean 'old'"),
    "a primed name": (output("x[age]: C @ S'"), "S'", "Only an index"),
    "@ between vectors": (output("x: w @ S"), "@", "no primed index", "sum(x * y)"),
    "@ between matrices": (output("x[age]: C @ C @ S"), "@ C", "both `age` and `age'`", "A @ (B @ y)"),
    "a sum of terms": (output("x: sum(D, beta)"), "beta", "not an index"),
    "a sum twice over": (output("x: sum(S, age, age)"), "age)", "twice"),
    "an argument in a sum": (output("x: f(S)", "f(x): sum(x)"), "f(S", "inside a sum"),
    "an argument in @": (
        output("x[age]: g(S)", "f[age](x): C @ x\ng[age](y): f(2 * y)"),
        "g(S",
        "inside a sum",
    ),
    "the radius of a vector": (output("x: spectral_radius(w)"), "spectral", "not a matrix"),
    "the radius of the state": (output("x: spectral_radius(S * C)"), "spectral", "of parameters"),
    "a shift": (output("x[age]: w[age + 1]"), "w[", "'w' beyond the last", "where(age <= 2"),
    "a shift of a density": (output("x[age]: i[age - 1](0)"), "i[", "'i' before the first"),
    "a shift in a sum": (output("x: sum(w[age + 1])"), "sum", "beyond the last"),
    "a shift under a product": (output("x[age]: (age < 3) * w[age + 1]"), "(age", "Guard"),
    "a guard on the wrong side": (output("x[age]: where(age < 3, 0, w[age + 1])"), "where", "beyond"),
    "a guard that may fail": (output("x[age]: where(age < 3 or D > 1, w[age + 1], 0)"), "where", "beyond"),
    "a shift in a definition": (output("x: f[old]", "f[age]: w[age + 1]"), "f[old", "position to 4"),
    "a shift of a definition": (output("x[age]: f[age + 1]", "f[age]: age"), "f[age +", "a definition"),
    "a shift beyond the flow's": (flow('from: S, to: "[age + 1]", rate: "w[age + 2]"'), '"w[', "beyond"),
    "brackets in braces": (flow("from: S[old], rate: 1"), "S[old]", "S[old] inside", "quotes"),
    "brackets in a list": (grouped(flows="- from: [R, S[old]]"), "S[old]", "S[old] inside"),
    "quotes in quotes": (flow('from: "S["old"]", rate: 1'), '"old"', "other kind of quotes"),
    "a prime in quotes": (flow("from: S, to: 'S[age']', rate: 1"), "']", "other kind of quotes"),
    "brackets alone, unquoted": (flow("from: S, to: [age + 1], rate: 1"), "[age", '"[age + 1]"'),
    "brackets alone, from outside": (flow('to: "[1]", flux: 1'), '"[1]', "need a `from`"),
    "brackets alone, too few": (flow('from: V, to: "[age + 1]", rate: 1'), "[age", "V[town, age]"),
    "an unknown label in a target": (flow('from: S, to: "[teen]", rate: w'), "teen", "not a label"),
    "an unknown source": (flow('from: "Z[age]", to: "[age + 1]", rate: w'), '"Z', "unknown compartment 'Z'"),
    "a formula as a source": (flow('from: "S[1] + 1", rate: 1'), "[1]", "nothing can follow"),
    "a share twice": (flow('from: D, to: {"S[3]": 0.5, "S[old]": 0.5}, rate: 1'), '"S[old', "twice"),
    "a stay that ends twice": (flow("from: i, to: V, after: 1"), "after", "each `town`"),
    "one name for other indices": (
        grouped(flows="- {name: x, from: S, rate: 1}\n- {name: x, from: D, rate: 1}"),
        "{name: x, from: D",
        "same indices",
    ),
    "too many cells": (large(compartments="X[g, h]: {}"), "X[", "limit of 200,000 cells"),
    "too many cells in outputs": (large(outputs="x[g, h]: 1"), "x[", "limit of 200,000 cells"),
    "too large a parameter": (large(parameters="x[g, g']: 1"), "x[", "4,000 x 4,000"),
    "too large a part": (large(parameters="x: sum(exp(g - g'))"), "sum", "a part of this formula"),
    "too large a flow": (
        large(compartments="X[g]: {}", flows='- {from: X, to: "[g\']", rate: 1}'),
        '"[g',
        "limit of 10,000,000",
    ),
}


@pytest.mark.parametrize("case", BAD)
def test_a_fault_is_explained(case):
    text, culprit, *words = BAD[case]
    (problem,) = problems(read, text, m=b"1,2,1\n2,3,1\n")
    assert problem.place.text[problem.place.column - 1 :].startswith(culprit)
    for word in words:
        assert word in f"{problem.message} {problem.hint}"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (grouped(groups="g: [0, 1, 2]", parameters="y[g]: 1\nx: y[1]"), 'write "1"'),
        (grouped(groups="g: [0, 20, 40]", parameters="y[g]: g >= 20"), 'write "20"'),
        (flow('from: "S[old]", to: R, rate: 1'), "into every group of `age`"),
    ],
)
def test_a_likely_slip_gets_a_warning(text, words):
    (warning,) = read(text).warnings
    assert words in str(warning)


def test_a_product_in_a_sum_counts_as_its_factors():
    text = grouped(groups="g: 1000\nh: 100", parameters="M[g, g']: 1\ny[g, h]: 1\nx[g, h]: M @ y")
    assert not read(text).warnings


def test_going_through_a_large_definition_again_and_again_has_a_limit(monkeypatch):
    monkeypatch.setattr(limits, "EXPANDED_OPERATIONS", 2000)
    big = f"big[age]: {' + '.join(f'w^{k}' for k in range(100))}"
    assert read(output("x: sum(big)", big)).outputs
    (problem,) = problems(read, output(f"x: {' + '.join(['sum(big)'] * 20)}", big))
    assert "limit of 2,000 operations" in problem.message


def test_without_groups_their_signs_and_functions_stay_unknown():
    for formula, words in [("sum(S)", "unknown function 'sum'"), ("'S[1]'", "cannot contain '['")]:
        (problem,) = problems(read, changed("rate: gamma", f"rate: {formula}"))
        assert words in problem.message
