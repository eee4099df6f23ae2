"""The compiled transforms, against closed forms and matrix exponentials."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.linalg import expm

from agesim.ages.filon import NODES, FilonRule
from agesim.ages.linear_response import LinearResponse
from agesim.solver.radau.tableau import BUTCHER_COLUMNS, STAGE_WEIGHTS, STAGES


def test_filon_rule_for_slow_and_fast_exponentials():
    edges = np.linspace(0, 80, 9)
    middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    ages = middles[:, None] + halves[:, None] * NODES
    rule, values = FilonRule(middles, halves, 0.8 * ages), np.dstack([np.ones_like(ages), ages])
    rates = np.array([0, -0.2, 3, 50, 1e-9j, 0.1 + 3.9j, 4.1j, -0.1 + 1e3j, 1e200j])
    wanted = np.column_stack([1 / (rates + 0.8), (1 / (rates + 0.8)) ** 2])
    found = rule.integrals(rule.columns(values), rates)
    assert_allclose(found[:, 0], wanted[:, 0], rtol=1e-11)
    assert_allclose(found[:-1, 1], wanted[:-1, 1], rtol=1e-9)
    assert_allclose((rule.weights(-0.2) * ages).sum(), wanted[1, 1].real, rtol=1e-12)


def test_a_life_of_two_classes_with_a_gate():
    """Two cells feed each other and a third, whose loss equals theirs. Then come an output and an input."""
    slopes = np.array([[-1, 0.5, 0, 1], [0.7, -1, 0, 0], [0.3, 0.5, -1, -1], [1, 0, 2, 0.5]])
    gate = np.array([[0.5, 0, 0, 0.1], [0, 1, 0, 0], [0.5, 0, 1, 0], [0.5, 0, 0, 0]])
    steps = np.repeat(np.array([slopes, slopes, gate, slopes])[:, None], STAGES, axis=1)
    tableau = np.asarray(BUTCHER_COLUMNS).T, np.array(STAGE_WEIGHTS)
    life = LinearResponse(np.array([0.3, 0.4, 0, 0.5]), steps, np.array([2, 1]), np.array([0, 4]), tableau)

    def exact(rate):
        along, across, given = np.zeros((5, 5), complex), np.diag([0.0, 0, 0, 1, 1]), [0, 1, 2, 4]
        along[:4, given], across[:4, given] = slopes - rate * np.diag([1, 1, 1, 0]), gate
        return (expm(0.5 * along) @ across @ expm(0.7 * along))[:4, given]

    rates = np.linspace(-2, 2, 11) + 1j * np.linspace(0, 3, 11)
    ((values, derivatives),) = life.maps(rates)
    assert_allclose(values, [exact(rate) for rate in rates], atol=1e-11)
    assert_allclose(derivatives, [(exact(x + 1e-5) - exact(x - 1e-5)) / 2e-5 for x in rates], atol=1e-8)
