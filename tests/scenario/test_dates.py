"""A date in a formula would be taken for a difference or a quotient."""

import pytest

from agesim.scenario.parameters import chosen_parameters
from tests.scenario.support import CLEAN, changed, problems, read


@pytest.mark.parametrize("date", ["2020-03-23", "2020-3-1", "23-03-2020", "2020/11/30", "3/23/2020"])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("beta * i", "beta * i * (t < DATE)"),
        ("0.2", "DATE"),
        ("end: 50", "end: DATE"),
        ("simulation:", "events: [{at: [1, DATE], to: S, count: 1}]\nsimulation:"),
    ],
)
def test_a_date_is_refused_wherever_it_stands(date, old, new):
    text = changed(old, new.replace("DATE", date))
    (problem,) = problems(read, text)
    assert problem.message.startswith(f"{date} looks like a date")
    assert text.splitlines()[problem.place.line - 1][problem.place.column - 1 :].startswith(date)


def test_a_date_is_refused_as_a_setting():
    (problem,) = problems(chosen_parameters, read(CLEAN), None, {"beta": "2020-04-01"})
    assert "looks like a date" in problem.message


@pytest.mark.parametrize("formula", ["2020 - 3 - 23", "1/70/365", "1/7/2000", "2020-1990", "2020-3-0.5"])
def test_arithmetic_is_no_date(formula):
    assert read(changed("0.2", formula)).parameters["gamma"].text == formula
