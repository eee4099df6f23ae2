"""Reusing registers changes no value."""

import numpy as np

from agesim.formula.groups import Index, Indexed, element
from agesim.formula.tree import exp, symbol
from agesim.numerics.routine import Bindings, Routine

GROUP = Index(0, 0, "g", 6).node
WHOLE = symbol("count", "x")


def test_a_long_formula_over_groups_takes_few_registers():
    here, ahead = element(WHOLE, (GROUP,)), element(WHOLE, (GROUP,), [GROUP + 1])
    values = np.linspace(0.1, 0.9, 6)
    formula, expected = here, values
    for k in range(30):
        formula = exp(-formula * ahead) + here / (k + 2)
        expected = np.exp(-expected * np.append(values[1:], values[-1])) + values / (k + 2)
        if k == 10:
            halfway, expected_halfway = formula, expected
    routine = Routine([[Indexed(halfway, (GROUP,)), Indexed(formula, (GROUP,))]], [here])
    found = routine.at(Bindings(), values[None])[0]
    np.testing.assert_allclose(found, np.append(expected_halfway, expected), rtol=1e-14)
    assert len({item.target for item in routine.tape.code}) < len(routine.tape.code) / 10
