"""The force of infection and the shares by age, read back from the picture."""

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.plots.support import cells, titles, words, written

# At rest the force is λ = 3 I at all ages, and the share infected is λ / (λ + 1) · (1 − exp(−(λ + 1) a)).
SIS = """
compartments:
  S: {clock: life, initial_density: endemic(S(a))}
  I: {clock: life, infected: true, initial_density: endemic(I(a))}
flows:
  - {to: S, flux: 1}
  - {from: S, to: I, rate: 3 * I}
  - {from: I, to: S, rate: 1}
  - {from: [S, I], after: 3}
simulation: {end: 1, profiles: {every: 0.5, age_step: 0.25, max_age: 2}}
"""
FORCE = brentq(lambda x: 3 / (x + 1) * (3 + np.expm1(-3 * (x + 1)) / (x + 1)) - 1, 1, 20)


def infected_share(age):
    return FORCE / (FORCE + 1) * -np.expm1(-(FORCE + 1) * age)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    model = written(tmp_path_factory.mktemp("sis"), SIS)
    return {"run": model.run(), "r0": model.r0()}


@pytest.mark.parametrize(("kind", "when"), [("run", " at t = 1"), ("r0", ", endemic")])
def test_the_force_and_the_stacked_shares(results, kind, when):
    figure = results[kind].plot(views="force,shares")
    *course, force, shares = figure.axes
    assert titles(figure)[-2:] == [f"Force of infection on S{when}", f"Shares by age{when}"]
    for line in force.lines:
        np.testing.assert_allclose(line.get_ydata(), FORCE, rtol=1e-6)
    assert len(force.lines) == len(course) + 1 == 1 + (kind == "run")
    for axes in course:
        np.testing.assert_allclose(cells(axes), FORCE, rtol=1e-6)
    age, height = shares.collections[1].get_paths()[0].vertices.T
    is_lower = ~np.isclose(height, 1)
    assert is_lower.sum() >= 8
    np.testing.assert_allclose(1 - height[is_lower], infected_share(age[is_lower]), atol=1e-6)


def test_one_share_is_a_line_at_the_time_asked_for(results):
    figure = results["run"].plot(views="shares", variables="I", at={"time": 0.4})
    age, share = figure.axes[0].lines[0].get_xydata().T
    np.testing.assert_allclose(share, infected_share(age), atol=1e-6)
    assert titles(figure) == ["Shares by age at t = 0.5"]


def test_groups_keep_their_forces_and_point_masses_are_named(tmp_path):
    text = """
groups: {town: [east, west]}
compartments:
  S[town]: {clock: life, initial: 1}
  I[town]: {clock: life, infected: true}
flows: [{from: S, to: I, rate: town * a}]
simulation: {end: 1, profiles: {every: 1, age_step: 0.5, max_age: 1}}
"""
    figure = written(tmp_path, text).run().plot(views="force,shares", totals=True)
    assert [line.get_ydata().tolist() for line in figure.axes[0].lines[:2]] == [[0, 0.5, 1], [0, 1, 2]]
    assert all(word in words(figure) for word in ("west", "empty", "without point masses"))
