"""Presets and --set."""

import numpy as np
import pytest

from agesim.scenario.parameters import chosen_parameters, parameter_values, parse_settings
from tests.scenario.support import changed, problems, read

TEXT = changed("gamma: 0.2", "gamma: 1 / days\n  days: 5\npresets: {slow: {days: 10, beta: 0.1}}")
SCENARIO = read(TEXT + "definitions: {N: S + R}")


def values(*options, preset=None):
    return parameter_values(SCENARIO, chosen_parameters(SCENARIO, preset, parse_settings(options)))


def test_set_wins_over_a_preset_and_derived_parameters_follow():
    assert values() == {"beta": 0.5, "gamma": 0.2, "days": 5}
    assert values(preset="slow") == {"beta": 0.1, "gamma": 0.1, "days": 10}
    assert values("days=4", preset="slow") == {"beta": 0.1, "gamma": 0.25, "days": 4}
    assert values("gamma=3", "beta=2*gamma") == {"beta": 6, "gamma": 3, "days": 5}


@pytest.mark.parametrize(
    "option", ["days=10", " days = 010 ", "days=1E1", "days=2×5", "days=11−1", "days='10'"]
)
def test_values_as_people_type_them(option):
    assert values(option)["days"] == 10


def test_derived_parameters_follow_an_array_of_values():
    found = parameter_values(SCENARIO, chosen_parameters(SCENARIO, None, {}), {"days": np.array([2.0, 4.0])})
    assert list(found["gamma"]) == [0.5, 0.25]


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("bta=1", "Did you mean 'beta'"),
        ("beta", "NAME=VALUE"),
        ("beta=", "NAME=VALUE"),
        ("beta=0,5", "decimal point"),
        ("beta=1,days=2", "one --set for each"),
        ("beta=nan", "NaN"),
        ("beta=sqrt(-days)", "NaN"),
        ("beta=t", "cannot depend on the time"),
        ("days=1/gamma", "circular"),
        ("S=1", "is a compartment"),
        ("N=1", "is a definition"),
        ("\x1b[2J=1", "unknown parameter '?[2J'"),
    ],
)
def test_a_bad_setting_names_its_cause(option, words):
    (problem,) = problems(values, option)
    assert words in str(problem)


def test_all_bad_settings_come_at_once():
    assert len(problems(values, "bta=1", "days=2x")) == 2


def test_an_unknown_preset():
    assert "Did you mean 'slow'" in str(problems(values, preset="slwo")[0])
