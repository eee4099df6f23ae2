"""Integrals whose body hides in a small part of a wide range."""

import math

from pytest import approx

from agesim.formula.tree import bound_variable, exp, integral, less, log
from agesim.numerics.routine import Bindings, Routine


def test_an_early_bump_and_one_that_switches_on_long_after_it_has_faded():
    x = bound_variable()
    body = exp(2 * log(x) - x) + less(3e5, x) * exp(-x / 3e5) / 3e5
    found = Routine([[integral(body, x, 0, math.inf), integral(body, x, 0, 2e5)]]).constants(Bindings())
    assert found == approx([2 + math.exp(-1), 2], rel=1e-12)
