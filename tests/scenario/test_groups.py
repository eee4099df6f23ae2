"""What a scenario with groups means, against NumPy written by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from agesim.formula.evaluate import evaluate, spread_over
from agesim.formula.groups import index_of
from agesim.formula.traversal import walk
from agesim.formula.tree import Op
from agesim.scenario.checked import DENSITY, TIME, count, parameter
from agesim.scenario.parameters import chosen_parameters, parameter_values
from tests.scenario.support import GROUPED, changed, grouped, read

W, CLIMATE = np.array([0.4, 0.8, 1]), np.array([2.0, 3])
C = np.array([[9, 5, 1], [2, 8, 3], [0.5, 4, 6]])
S, SICK, R = np.array([50.0, 70, 20]), np.array([3.0, 1, 7]), np.array([11.0, 2, 5])
V = np.array([[1.0, 2, 4], [8, 16, 32]])
N = S + SICK + R
DEFINITIONS = """\
flat[age]: 3
next[age]: w[age + 1]
line[age](x): w * x + age
square(x): x^2
total(x): sum(x * w)
M[age, age', town]: C * climate
half: 0.5"""


def values_of(scenario):
    return parameter_values(scenario, chosen_parameters(scenario, None, {}))


def cells(scenario, node, axes, more=()):
    inputs = {parameter(name): value for name, value in values_of(scenario).items()}
    inputs |= {count("S"): S, count("i"): SICK, count("R"): R, count("V"): V, count("D"): 9.0, **dict(more)}
    return spread_over(evaluate(node, inputs), node.axes, axes)


@pytest.mark.parametrize(
    ("indices", "formula", "expected"),
    [
        ("[age]", "force", 0.5 * W * (C @ (SICK / N))),
        ("[age]", "C[age', age] @ S", C.T @ S),
        ("[age]", "C @ S[age′]", C @ S),
        ("[age]", "C @ (C @ S) / w", C @ C @ S / W),
        ("[age]", "C / w @ S", C @ S / W),
        ("[age]", "C @ S * w + 1", C @ S * W + 1),
        ("[age]", "C @ 1", C.sum(1)),
        ("[town, age]", "C @ V", V @ C.T),
        ("[age, town]", "V", V.T),
        ("[age]", "C[age, age]", C.diagonal()),
        ("[age']", "C[adult, age']", C[1]),
        ("[age, age']", "sum(C[age, age''] * C[age'', age'], age'')", C @ C),
        ("[age]", "sum(C * force[age'], age')", C @ (0.5 * W * (C @ (SICK / N)))),
        ("", "sum(V)", V.sum()),
        ("[town]", "sum(V, age)", V.sum(1)),
        ("", "sum(C * w, age', age)", W @ C.sum(1)),
        ("[age]", "S / sum(S)", S / S.sum()),
        ("", "sum(flat) + sum(0 * w + 1) + sum(1, town)", 9 + 3 + 2),
        ("", 'w[child] + C["old", 2] + V[2, old] + N[adult]', 0.4 + 4 + 32 + N[1]),
        ("[age]", 'age + 10 * (age == "adult") + 100 * ("child" < age <= "old")', [1, 112, 103]),
        ("[age]", "where(age < 3, next, -1)", [0.8, 1, -1]),
        ("[age]", "where(age > 1, next[age - 1] + flat[age - 1], 0)", [0, 3.8, 4]),
        ("[age]", 'where(age == "old" or S > 60, 0, S[1 + age])', [70, 0, 0]),
        ("[age]", "where(not age > 1 and D > 0, S[age + 2], 0)", [20, 0, 0]),
        ("", "sum(where(age > 1, w[age - 1], 0))", 1.2),
        ("[age]", "line[old](S)", S + 3),
        ("[age, age']", "line[age'](S)", np.outer(S, W) + np.arange(1, 4)),
        ("", "sum(square(w)) + total(D)", W @ W + 9 * W.sum()),
        ("", "spectral_radius(w * C)", max(abs(np.linalg.eigvals(W[:, None] * C)))),
        ("[town]", "spectral_radius(M)", CLIMATE * max(abs(np.linalg.eigvals(C)))),
    ],
)
def test_a_formula_means_what_numpy_computes(indices, formula, expected):
    scenario = read(grouped(definitions=DEFINITIONS, outputs=f"x{indices}: {formula}"))
    found = cells(scenario, scenario.outputs["x"].node, scenario.axes_of("x"))
    assert found.shape == np.shape(expected)
    assert_allclose(found, expected, rtol=1e-13)


def test_a_matrix_over_two_groupings():
    formula = "x[town, age]: (C * climate[town'] * town) @ V"
    scenario = read(grouped(outputs=formula))
    expected = np.einsum("ab,u,t,ub->ta", C, CLIMATE, [1, 2], V)
    assert_allclose(cells(scenario, scenario.outputs["x"].node, scenario.axes["x"]), expected)


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("x[age]: 2", [2, 2, 2]),
        ("x[age]: [1/4, 2 * beta, w + age]", [0.25, 1, 4]),
        ("x[age]:\n  - w[age + 1]\n  - -inf\n  - sum(w)", [0.8, -np.inf, 2.2]),
        ("x[age]: {old: 3, Child: beta, adult: 2}", [0.5, 2, 3]),
        ("x[town, age]: [[1, 2, 3], [4, 5, climate]]", [[1, 2, 3], [4, 5, 3]]),
        ("x[age, town]: {old: [5, 6], child: {2: 2, 1: 1}, adult: [3, 4]}", [[1, 2], [3, 4], [5, 6]]),
        ("x[town, age]: w", [W, W]),
        ("x[age]: {table: n.csv, value: n, by: band}", [1, 2, 3]),
        ("x[town, age]: [{table: n.csv, value: n, by: band}, [7, 8, 9]]", [[1, 2, 3], [7, 8, 9]]),
        ("x[town, age]: {table: m.csv}", [[1, 2, 3], [4, 5, 6]]),
    ],
)
def test_the_forms_of_a_parameter(entry, expected):
    scenario = read(grouped(parameters=entry), n=b"band,n\nold,3\nchild,1\nadult,2\n", m=b"1,2,3\n4,5,6\n")
    found = values_of(scenario)["x"]
    assert found.flags.c_contiguous and found.shape == np.shape(expected)
    assert_allclose(found, expected)


def test_groupings_and_the_names_of_cells():
    text = grouped(groups="band: {table: n.csv, column: band}\nkind: [table, time]")
    text = changed("  beta:", "  x[kind]: {table: 1, time: 2}\n  y: x[time]\n  beta:", text)
    scenario = read(text, n=b'band,n\n"[5,9)",3\n"[0,5)",1\n"[5,9)",2\n')
    assert scenario.groups["band"].labels == ("[5,9)", "[0,5)")
    assert [grouping.is_numbered for grouping in scenario.groups.values()] == [False, False, False, True]
    assert scenario.cell_names("V")[:4] == ["V[1,child]", "V[1,adult]", "V[1,old]", "V[2,child]"]
    assert scenario.compartments["V"].axes == scenario.axes["V"]
    assert values_of(scenario)["y"] == 2


def test_a_density_keeps_its_positions():
    node = read(grouped(outputs="x[age]: C @ integral(i(a))\ny: i[old](0)")).outputs
    (summed,), (fixed,) = (
        [item for item in walk([node[name].node]) if item.op is Op.APPLY and item.label[0] == DENSITY]
        for name in "xy"
    )
    assert summed.args[1:] == node["x"].node.label
    assert [part.label for part in fixed.args] == [0, 3]


def test_a_table_by_group():
    table = "m[town](t): {table: m.csv, x: day, y: level, by: town, outside: climate}"
    rows = b"town,day,level\n2,0,5\n1,0,1\n1,10,2\n2,4,6\n"
    scenario = read(grouped(definitions=table, outputs="x[town]: m(t)"), m=rows)
    assert {name: list(table.y) for name, table in scenario.tables.items()} == {
        "m[1]": [1, 2],
        "m[2]": [5, 6],
    }
    node = scenario.outputs["x"].node
    for time, expected in [(2.0, [1.2, 5.5]), (5.0, [1.5, 3])]:
        curves = ((item, scenario.tables[item.label]) for item in walk([node]) if item.op is Op.CURVE)
        given = {item: np.interp(time, table.x, table.y) for item, table in curves} | {TIME: time}
        assert_allclose(cells(scenario, node, scenario.axes["x"], given), expected)


def test_own_names_win_over_the_built_in_ones():
    own = "sum(x, y): x + y\nspectral_radius(x): 2 * x"
    scenario = read(grouped(definitions=own, outputs="x[age]: sum(S, spectral_radius(R))"))
    assert_allclose(cells(scenario, scenario.outputs["x"].node, scenario.axes["x"]), S + 2 * R)


def test_an_output_may_record_its_namesake():
    assert list(read(grouped(outputs="N[age]: N\nw[age]: w")).outputs) == ["N", "w"]


@pytest.mark.parametrize(
    ("ends", "indices", "exists"),
    [
        ("from: S, to: D", "age", [1, 1, 1]),
        ("from: S, to: V", "age town", np.ones((3, 2))),
        ('to: "S[child]"', "", 1),
        ('from: S, to: "S[age + 1]"', "age", [1, 1, 0]),
        ('from: "S[age + 1]", to: "R[age - 1]"', "age", [0, 1, 0]),
        ('from: S, to: {"[age + 2]": 0.5, D: 0.5}', "age", [1, 0, 0]),
        ('from: S, to: "S[age\']"', "age age'", 1 - np.eye(3)),
        ('from: S, to: "R[age\']"', "age age'", np.ones((3, 3))),
        ('from: S, to: {"S[age\']": 0.5, D: 0.5}', "age age'", np.ones((3, 3))),
        ('from: S, to: "[child]"', "age", [0, 1, 1]),
        ('from: S, to: {"S[child]": 0.5, "S[old]": 0.5}', "age", [1, 1, 1]),
        ('from: "V[town, old]", to: "V[town\', child]"', "town town'", np.ones((2, 2))),
        ("from: i, to: i", "age", [1, 1, 1]),
    ],
)
def test_where_a_move_exists(ends, indices, exists):
    size = "rate" if "from" in ends else "flux"
    scenario = read(grouped(flows=f"- {{{ends}, {size}: 1}}", events=f"- {{{ends}, at: 1, count: 1}}"))
    among = scenario.flows[0].groups
    assert among == scenario.events[0].groups
    assert [index_of(axis).name for axis in among.axes] == indices.split()
    assert_array_equal(cells(scenario, among.exists, among.axes), exists)


def test_brackets_alone_mean_each_source():
    scenario = read(grouped(flows='- {from: [S, R], to: "[age + 1]", rate: "w[age + 1]"}'))
    (age,) = scenario.axes["S"]
    for flow, name in zip(scenario.flows, "SR", strict=False):
        assert (flow.source, flow.groups.origin) == (name, (age,))
        assert [(share.target, share.positions) for share in flow.shares] == [(name, (age + 1,))]


def test_flows_of_one_name_take_their_indices_in_one_order():
    first, second, *_ = read(
        grouped(flows="- {name: x, from: S, to: V, rate: 1}\n- {name: x, from: V, to: D, rate: 1}")
    ).flows
    assert first.groups.axes == second.groups.axes == second.groups.origin[::-1]


def test_an_event_uses_its_indices():
    line = "- {from: S, to: R, at: [w, 2 * age], every: w, until: 9 * w, fraction: w / 2}"
    scenario = read(grouped(events=f"{line}\n- {{from: S, when: 'i > 2 and age != \"old\"', count: 1}}"))
    timed, triggered = scenario.events
    assert_allclose(cells(scenario, timed.at[1].node, timed.groups.axes), [2, 4, 6])
    assert_array_equal(cells(scenario, triggered.when.node, triggered.groups.axes), [1, 0, 0])


def test_a_large_model_has_as_many_nodes_as_a_small_one():
    def nodes(size):
        text = changed("[child, adult, old]", str(size), GROUPED).replace("[0.4, 0.8, 1]", str([1] * size))
        text = changed("[[9, 5, 1], [2, 8, 3], [0.5, 4, 6]]", "exp(-abs(age - age'))", text)
        scenario = read(text)
        return len(walk([scenario.flows[0].rate.node, *(x.node for x in scenario.parameters.values())]))

    assert nodes(1000) == nodes(10)
