"""With groups, `agesim check` prints each equation once, with indices, and says how matrices are read."""

import itertools
import json
import math
import operator
import random
import re

import numpy as np
import pytest

from agesim.formula.evaluate import evaluate, spread_over
from agesim.formula.groups import index_of, shape_of
from agesim.formula.parse import Call, Chain, Label, Name, Number, parse
from agesim.model.renewal import build_system
from agesim.scenario.checked import count, parameter
from tests.model.test_listing import lines, listing
from tests.scenario.support import changed, read

SIR = """\
groups:
  age: [child, adult, old]
  town: 2
parameters:
  w[age]: [0.4, 0.8, 1]
  C[age, age']: [[9, 5, 1], [2, 8, 2], [1, 3, 4]]
  T[town, town']: [[0, 0.1], [0.3, 0]]
definitions:
  N[age]: sum(S + i, town)
compartments:
  S[age, town]: {initial: 10 * w}
  i[age, town]: {aged: true, infected: true, initial: 1}
  D: {}
flows:
  - {from: S, to: i, rate: 2 * w * C @ (i / N)}
  - {from: i, to: D, rate: 3}
"""


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        (
            "outputs: {'ill[town]': 'sum(i, age)', all: sum(N)}",
            [
                "age: child, adult, old",
                "town: 1 to 2",
                "i[age, town](t, 0) = 2 * w[age] * sum(C[age, age'] * i[age', town] / N[age'], age') * "
                "S[age, town]",
                "(∂/∂t + ∂/∂a) i[age, town](t, a) = -3 * i[age, town](t, a)",
                "dD/dt = sum(3 * i[age, town], age, town)",
                "S[age, town] = 10 * w[age] at t = 0",
                "ill[town] = sum(i[age, town], age)",
                "all = sum(N[age], age)",
                "w[age]: 0.4 for child, 0.8 for adult, 1 for old",
                "T[town, town']: [[0, 0.1], [0.3, 0]]",
            ],
        ),
        (
            "  - {from: i, to: D, after: {distribution: gamma, mean: w, sd: 1}}",
            ["hazard1[age](a): the hazard of a stay in i: gamma, mean w[age], sd 1"],
        ),
        (
            "  - {from: 'i[old, town]', to: D, after: 7}",
            [
                "(∂/∂t + ∂/∂a) i[age, town](t, a) = -3 * i[age, town](t, a) "
                'for a < where(age == "old", 7, ∞)',
                'dD/dt = sum(3 * i[age, town], age, town) + sum(i["old", town](t, 7), town)',
            ],
        ),
        (
            "events: [{at: 1, from: 'S[age, town]', to: 'S[age + 1, town]', fraction: w}]",
            [
                "jump of S[age, town] = -(age < 3) * w[age] * S[age, town] at t = 1",
                "jump of S[age, town] = (age > 1) * w[age - 1] * S[age - 1, town] at t = 1",
            ],
        ),
        (
            """events: [{at: 1, from: 'S[age, town]', to: "S[age, town']", fraction: T}]""",
            [
                "jump of S[age, town] = -sum((town ≠ town') * T[town, town'] * S[age, town], town') at t = 1",
                "jump of S[age, town] = sum((town' ≠ town) * T[town', town] * S[age, town'], town') at t = 1",
            ],
        ),
        (
            "events: [{at: w, from: S, to: {D: 0.5, 'S[age + 1, town]': 0.5}, count: 2}]",
            [
                "jump of D = sum((age < 3) * 0.5 * 2, town) at t = w[age], for each age",
                "jump of S[age, town] = (age > 1) * 0.5 * 2 at t = w[age - 1]",
            ],
        ),
        (
            "events: [{at: 1, to: 'i[adult, 2]', count: 5}]",
            ['jump of i[age, town](t, a) = (age == "adult") * (town == 2) * 5 * Dirac(a) at t = 1'],
        ),
        (
            "outputs: {'o[age]': C @ (C @ N)}",
            ["o[age] = sum(C[age, age'] * sum(C[age', age''] * N[age''], age''), age')"],
        ),
    ],
)
def test_equations_with_their_indices(more, expected):
    assert lines(read(SIR + more)) >= set(expected)


SIGNS = {
    "+": operator.add,
    "-": operator.sub,
    "/": lambda x, y: x and x / y,
    "<": operator.lt,
    ">": operator.gt,
}
SIGNS |= {"==": operator.eq, "!=": operator.ne, "or": max, "*": lambda x, y: x and x * y}
LABELS = {"age": ["child", "adult", "old"], "town": ["1", "2"]}


def value_of(syntax, arrays, cell):
    """By loops alone. `cell` has the position of each index; an element beyond an end is NaN."""

    def of(part, **more):
        return value_of(part, arrays, cell | more)

    match syntax:
        case Number():
            return syntax.value
        case Label():
            return LABELS["age"].index(syntax.text) + 1
        case Name() if syntax.name in arrays:
            offsets, array = tuple(int(of(part)) - 1 for part in syntax.subscripts), arrays[syntax.name]
            return array[offsets] if offsets in set(np.ndindex(array.shape)) else math.nan
        case Name():
            return cell.get(syntax.name) or of(Label(syntax.name))
        case Call("sum", (body, *indices)):
            names = [index.name for index in indices]
            cells = itertools.product(*(range(1, 1 + len(LABELS[name.rstrip("'")])) for name in names))
            return sum(of(body, **dict(zip(names, inner, strict=True))) for inner in cells)
        case Chain():
            value = of(syntax.operands[0])
            for sign, part in zip(syntax.operators, syntax.operands[1:], strict=True):
                value = SIGNS[sign](float(value), of(part))
            return float(value)
    return -float(of(syntax.operand))


ENDS = [
    ("X", "X[age + 1, town]"),
    ("X[age - 1, town]", "X[age + 1, 2]"),
    ("X", "X[age, town']"),
    ("X", "X[age', town']"),
    ("X", "X[old, town]"),
    ("X[age', town]", "X[age + 1, town]"),
    ("X[age, 1]", "Y"),
    ("X", "Y[age - 1]"),
    ("X", "Z"),
    ("Y", "X"),
    ("Y", "Y[age']"),
    ("Z", "Y"),
]
SIZES = [
    "1 / w",
    "w * C @ Y / Z",
    "C[age', age] @ (Y / w) + age",
    "w / C @ (C @ Y)",
    'sum(X, town) * (age != "adult")',
    "sum(X) - w[2] * Y[child]",
    "sum(C * Y[age'] * sum(X * w), age')",
]


@pytest.mark.parametrize("seed", range(24))
def test_printed_equations_have_the_values_of_the_solvers(seed):
    rng = random.Random(seed)
    text = SIR[: SIR.index("definitions")] + "compartments: {'X[age, town]': , 'Y[age]': , Z: }\nflows:\n"
    for source, target in (ENDS[seed % len(ENDS)], rng.choice(ENDS)):
        sizes = SIZES[:2] + SIZES[4:6] if "'" in source + target else SIZES
        flow = {"from": source, "to": target, rng.choice(["rate", "flux"]): rng.choice(sizes)}
        text += f"  - {json.dumps(flow)}\n"
    scenario, random_values = read(text), np.random.default_rng(seed).random
    data = listing(scenario).data()
    state = {name: np.asarray(random_values(shape_of(scenario.axes_of(name)))) for name in "XYZ"}
    arrays = {name: np.array(value) for name, value in data["parameters"].items()}
    values = {count(name): x for name, x in state.items()} | {
        parameter(name): x for name, x in arrays.items()
    }
    for (name, change), equation in zip(build_system(scenario).plain.items(), data["equations"], strict=True):
        axes, right = scenario.axes_of(name), parse(equation["right"])
        solved = spread_over(evaluate(change, values), change.axes, axes)
        for offsets in np.ndindex(solved.shape):
            cell = {index_of(axis).name: k + 1 for axis, k in zip(axes, offsets, strict=True)}
            assert value_of(right, arrays | state, cell) == pytest.approx(
                solved[offsets], rel=1e-12, abs=1e-13
            )


def readings(text, **settings):
    return {item["left"][0]: item["remark"] for item in listing(read(text), **settings).data()["matrices"]}


FORWARD = "C[child, adult] = 5 is what one in child gets from those in adult"
TRANSPOSED = "transpose: C[child, adult] = 5 is what one in adult gets from those in child"


@pytest.mark.parametrize(
    ("definitions", "rate", "expected"),
    [
        ("", "C @ i", [FORWARD]),
        ("", "sum(i[age', town] * C, age')", [FORWARD]),
        ("", "C[age', age] @ i", [TRANSPOSED]),
        ("K[age, age']: 2 * C[age', age]", "K @ i", [TRANSPOSED]),
        ("K[age', age]: C", "K @ i", [FORWARD]),
        ("K[age, age']: C / sum(C[age'', age'], age'')", "K @ i", [FORWARD]),
        ("f[age](x): x * C @ N", "f(2)", [FORWARD]),
        ("", "(C + C[age', age]) @ i", [FORWARD, TRANSPOSED]),
        ("", "spectral_radius(C) * i", []),
    ],
)
def test_the_way_that_a_matrix_is_read(definitions, rate, expected):
    text = changed("definitions:", f"definitions:\n  {definitions}", SIR)
    said = readings(changed("2 * w * C @ (i / N)", f'"{rate}"', text))["C"]
    assert [sentence for sentence in (FORWARD, TRANSPOSED) if sentence in said] == expected
    assert said.startswith("row = age, column = age'. ") and said.endswith("C[adult, child] = 2.")


def test_a_matrix_of_moves():
    move = """  - {from: S, to: "S[age, town']", rate: "RATE"}"""
    forward, backward = (readings(SIR + move.replace("RATE", rate))["T"] for rate in ("T", "T[town', town]"))
    assert "from row to column: T[2, 1] = 0.3 is for moves from town 2 to town 1" in forward
    assert "from column to row: T[2, 1] = 0.3 is for moves from town 1 to town 2" in backward


def test_the_values_are_those_in_force():
    assert "C[old, child] = 70 is what one in old" in readings(SIR, **{"C[old, child]": 70})["C"]
    assert "symmetric" in readings(SIR, C="age + age'")["C"]
    data = listing(read(SIR), w=2).data()
    assert data["parameters"]["w"] == [2, 2, 2] and data["groups"] == LABELS


def test_many_groups_are_shown_briefly():
    text = 'groups: {g: {table: m.csv, column: g}}\nparameters: {"M[g, g\']": {table: m.csv}}\n'
    text += "compartments: {'X[g]': }\nflows: [{from: X, rate: M @ X}]\n"
    text += "definitions: {'f[g](t)': {table: f.csv, x: t, y: y, by: g}}"
    labels = [f"g{k}" for k in range(30)]
    matrix = "\n".join(["g," + ",".join(labels), *(f"{x}{f',{k}' * 30}" for k, x in enumerate(labels))])
    functions = "g,t,y\n" + "".join(f"{x},0,1\n{x},9,2\n" for x in labels)
    assert lines(read(text, m=matrix.encode(), f=functions.encode())) >= {
        "g: g0, g1, g2, g3, g4, ..., g28, g29 (30 groups)",
        "M[g, g']: 30 x 30 values from 0 to 29; from m.csv",
        "f[g](t): y against t in f.csv: 60 rows in 30 groups from 0 to 9, linear; outside, its end values",
    }


def test_a_label_is_text_in_every_notation():
    text = SIR + "  - {from: 'S[1, town]', to: D, rate: 1}"
    shown = listing(read(changed("child", r"'\input{x} ^^5c $%#é'", text)))
    latex = shown.latex()
    assert r"\sum_{\textit{age}'} \frac{C_{\textit{age}, \textit{age}'}" in latex
    assert not re.search(r"\\input|\^\^|(?<!\\)[$%#]", latex) and latex.count("{") == latex.count("}")
    assert shown.text(ascii_only=True).isascii()
