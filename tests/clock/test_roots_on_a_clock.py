"""Characteristic roots on a clock, against models without one that must have the same."""

import numpy as np
import pytest

from tests.clock.references import loaded

# In each, the rates ignore the age, so that CLOCK may as well be left out.
AGE_FREE = {
    "slow recovery of a fatal infection": """
        compartments: {S: {CLOCK}, I: {infected: true, CLOCK}}
        flows:
          - {to: S, flux: 1}
          - {from: S, to: I, rate: 3.2 * I / (S + I)}
          - {from: I, to: S, rate: 1.5}
          - {from: I, rate: 0.5}
          - {from: [S, I], rate: 1}
    """,
    "a kept total": """
        compartments: {S: {initial_density: exp(-a), aged: true, CLOCK}, I: {infected: true, CLOCK}}
        flows:
          - {to: S, flux: S + I}
          - {from: S, to: I, rate: 3.3 * I}
          - {from: I, to: S, rate: 2}
          - {from: [S, I], rate: 1}
    """,
    "a cycle through a fixed immunity": """
        compartments: {S: {CLOCK}, I: {infected: true, CLOCK}, R: {aged: true}}
        flows:
          - {to: S, flux: 0.2}
          - {from: S, to: I, rate: 80 * I}
          - {from: I, to: R, rate: 12}
          - {from: R, to: S, after: 1}
          - {from: [S, I, R], rate: 0.2}
    """,
    "stages of equal length in a loop, in groups": """
        groups: {g: [x, y]}
        parameters: {"beta[g]": [1.9, 1.6]}
        compartments:
          S[g]: {CLOCK}
          E[g]: {infected: true, CLOCK}
          I[g]: {infected: true, CLOCK}
        flows:
          - {to: "S[g]", flux: 1}
          - {from: "S[g]", to: "E[g]", rate: "beta[g] * (I[x] + I[y])"}
          - {from: "E[g]", to: "I[g]", rate: 1.5}
          - {from: "I[g]", to: "S[g]", rate: 0.5}
          - {from: "I[g]", rate: 0.4}
          - {from: ["S[g]", "E[g]", "I[g]"], rate: 1}
    """,
}

# The same people, counted by one age or by the time since they came.
RESTATED = {
    "stages that end at fixed ages": (
        """
        compartments: {S: {}, E: {infected: true, clock: ill}, I: {infected: true, clock: ill}}
        flows:
          - {to: S, flux: 0.1}
          - {from: S, to: E, rate: 4 * I}
          - {from: E, to: I, after: 1}
          - {from: I, after: 3}
          - {from: I, rate: 0.2 * abs(a - 1) + 2 * I}
          - {from: [S, E, I], rate: 0.1}
        """,
        """
        compartments: {S: {}, E: {infected: true, aged: true}, I: {infected: true, aged: true}}
        flows:
          - {to: S, flux: 0.1}
          - {from: S, to: E, rate: 4 * I}
          - {from: E, to: I, after: 1}
          - {from: I, after: 2}
          - {from: I, rate: 0.2 * a + 2 * I}
          - {from: [S, E, I], rate: 0.1}
        """,
    ),
    "vaccination that answers to prevalence": (
        """
        compartments: {M: {clock: life}, S: {clock: life}, I: {infected: true}}
        flows:
          - {to: M, flux: 1}
          - {from: M, to: S, after: 0.5}
          - {from: S, at_age: 1, fraction: 9 * I / (1 + 9 * I)}
          - {from: S, to: I, rate: 6 * I * (a > 1)}
          - {from: S, after: 4}
          - {from: I, rate: 5}
        """,
        """
        compartments: {M: {aged: true}, S: {aged: true}, V: {}, I: {infected: true}}
        flows:
          - {to: M, flux: 1}
          - {from: M, to: {S: 1 / (1 + 9 * I), V: 9 * I / (1 + 9 * I)}, after: 1}
          - {from: S, to: I, rate: 6 * I}
          - {from: S, after: 3}
          - {from: V, rate: 50}
          - {from: I, rate: 5}
        """,
    ),
}


def assert_same_roots(folder, *texts):
    found, expected = (loaded(folder, text).stability().report()["equilibria"] for text in texts)
    assert len(found) == len(expected) == 2
    for own, other in zip(found, expected, strict=True):
        line = max(own["searched_to"], other["searched_to"])
        ours, theirs = (np.array([x for x in item["roots"] if x[0] > line]) for item in (own, other))
        assert len(theirs) > 0
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-9)
        assert (own["stable"], own["unstable_roots"]) == (other["stable"], other["unstable_roots"])


@pytest.mark.parametrize("name", AGE_FREE)
def test_rates_that_ignore_age_give_the_roots_of_the_totals(tmp_path, name):
    text = AGE_FREE[name]
    assert_same_roots(tmp_path, text.replace("CLOCK", "clock: life"), text.replace("CLOCK", ""))


@pytest.mark.parametrize("name", RESTATED)
def test_gates_give_the_roots_of_fixed_stays(tmp_path, name):
    assert_same_roots(tmp_path, *RESTATED[name])
