"""Presets, --set and a sweep's overrides, for whole arrays and for their elements."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from agesim.errors import AgesimWarning
from agesim.scenario.parameters import (
    chosen_parameters,
    find_parameter,
    located,
    parameter_values,
    parse_settings,
)
from tests.scenario.support import grouped, problems, read

SCENARIO = read(
    grouped(
        groups='band: ["[0,20)", 20-64, ">=65"]\nyear: [0, 1, 2020]\nodd: [odd, "a,b", a, b, \'"\']',
        parameters="double[town, age]: 2 * w\nB[band, band']: 0\ny[year]: 0\no[odd, odd']: 0\n"
        "root[age]: sqrt(w)",
        presets="""\
one: {"w[old]": beta}
both: {"w[1]": 7, w: [1, 2, 3]}
row: {"C[child, age']": [1, 2, 3], "C[1, 1]": 0, "C[age, age']": 5}
file: {w: {table: w.csv, value: 1}}""",
    ),
    w=b"4\n5\n6\n",
)


def values(*options, preset=None, overrides=None):
    formulas = chosen_parameters(SCENARIO, preset, parse_settings(options))
    return parameter_values(SCENARIO, formulas, overrides or {})


@pytest.mark.parametrize(
    ("preset", "options", "expected"),
    [
        (None, ["w=2"], [2, 2, 2]),
        (None, ["w[age]=age"], [1, 2, 3]),
        (None, ['w=age=="old"'], [0, 0, 1]),
        (None, ["w=[1, beta, 3]"], [1, 0.5, 3]),
        (None, ["w[adult]=2", "w[3] = 3 * beta"], [0.4, 2, 1.5]),
        (None, ["w=1", "w[old]=5", "w=2", 'w["child"]=C[old, 2]'], [4, 2, 2]),
        ("one", ["beta=9"], [0.4, 0.8, 9]),
        ("one", ["w[child]=0"], [0, 0.8, 0.5]),
        ("both", [], [7, 2, 3]),
        ("file", [], [4, 5, 6]),
    ],
)
def test_wholes_and_elements(preset, options, expected):
    found = values(*options, preset=preset)
    assert_allclose(found["w"], expected)
    assert_allclose(found["double"], 2 * np.array([expected] * 2))


def test_the_value_for_fewer_groups_wins_in_a_preset():
    assert_array_equal(values(preset="row")["C"], [[0, 2, 3], [5, 5, 5], [5, 5, 5]])


def test_labels_need_no_quotes_in_options():
    found = values("B[[0,20),>=65]=1", "B[20-64, [0,20)]=2", "y[2020]=3", "y[0]=4")
    assert_array_equal(found["B"], [[0, 0, 1], [2, 0, 0], [0, 0, 0]])
    assert_array_equal(found["y"], [4, 0, 3])


def test_a_number_is_first_a_position():
    with pytest.warns(AgesimWarning, match="not as the label '1'"):
        assert_array_equal(values("y[1]=5")["y"], [5, 0, 0])
    assert_array_equal(values('y["1"]=5')["y"], [0, 5, 0])


@pytest.mark.filterwarnings("ignore::agesim.errors.AgesimWarning")
@pytest.mark.parametrize("name", ["w", "B", "y", "o", "double"])
def test_a_standard_name_leads_back_to_its_element(name):
    for cell in itertools.product(*map(range, values()[name].shape)):
        standard = find_parameter(SCENARIO, f"{name}[{', '.join(str(k + 1) for k in cell)}]", "--grid")
        assert find_parameter(SCENARIO, standard, "--grid") == standard
        assert located(SCENARIO, standard) == (name, cell)


def test_standard_names():
    given = [" w ", "w[age]", "w[ 1 ]", 'double[2,"old"]', 'y["1"]']
    expected = ["w", "w", "w[child]", "double[2,old]", 'y["1"]']
    assert [find_parameter(SCENARIO, text, "--grid") for text in given] == expected
    assert located(SCENARIO, "w") == ("w", ())
    assert "more than one" in str(problems(find_parameter, SCENARIO, "C[1, age']", "--grid")[0])


def test_overrides_and_what_follows_from_them():
    assert_array_equal(values(overrides={"w[old]": 4.0, "w": 1.0})["root"], [1, 1, 2])
    whole = np.array([1.0, 4, 9])
    assert_array_equal(values(overrides={"w": whole, "w[child]": 16.0})["root"], [4, 2, 3])
    assert_array_equal(whole, [1, 4, 9])
    assert_array_equal(values()["w"], [0.4, 0.8, 1])


def test_an_array_may_be_a_setting():
    formulas = chosen_parameters(SCENARIO, None, {"double": np.arange(6).reshape(2, 3), "double[1,1]": 9})
    assert_array_equal(parameter_values(SCENARIO, formulas)["double"], [[9, 1, 2], [3, 4, 5]])
    assert "shape (3, 2), not (2, 3)" in str(
        problems(chosen_parameters, SCENARIO, None, {"double": np.ones((3, 2))})[0]
    )


def test_an_array_is_the_same_object_while_its_inputs_are():
    formulas = chosen_parameters(SCENARIO, None, {})
    first, second, third = (
        parameter_values(SCENARIO, formulas, {"beta": beta, "w[old]": old})
        for beta, old in [(1.0, 2.0), (3.0, 2.0), (3.0, 4.0)]
    )
    assert all(first[name] is second[name] for name in SCENARIO.parameters if name != "beta")
    assert {name for name in SCENARIO.axes if second.get(name) is not third.get(name)} == {
        "w",
        "double",
        "root",
    }


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("w[chlid]=1", "Did you mean 'child'"),
        ("w[4]=1", "'4' is not a group of 'age'"),
        ("climate[0]=1", "from 1 to 2"),
        ("w[1,2]=1", "has 1 index, not 2"),
        ("C[child]=1", "has 2 indices, not 1"),
        ("B[[0,20),[0,30)]=1", "'[0,30)' is not a group"),
        ("o[a,b,a,b,a]=1", "has 2 indices"),
        ("beta[1]=1", "has no indices"),
        ("w[child=1", "does not end with ]"),
        ("age=4", "is a grouping"),
        ("S[old]=4", "is a compartment"),
        ("w=[1,2]", "length of 2"),
        ("w[1]=[1,2]", "one value"),
        ("w={table: w.csv}", "only be named in the scenario"),
        ("w=climate", "`town` is left over"),
        ("beta=w", "`age` is left over"),
        ("w[old]=w[age + 1]", "beyond the last"),
        ("w[old]=2 * w[child]", "circular"),
        ("w[adult]=-1", "'root[adult]' is not a number"),
        ("w[adult]=0/0", "NaN"),
    ],
)
def test_a_bad_setting_names_its_cause(option, words):
    (problem,) = problems(values, option)
    assert words in str(problem)
