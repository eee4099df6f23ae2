"""Functionals that are sums over groups, and random starts for them."""

import numpy as np
import pytest

import agesim
from agesim.analysis.lyapunov.populations import population_scales
from tests.fixtures.kinds import GROUPED

CLOSED = """\
groups: {age: [young, old], status: [no, yes]}
parameters:
  people[age]: [1, 3]
compartments:
  S[status, age]: {initial: people / 2}
  I[age]: {infected: true, initial: 0.1}
  D: {initial: 0.5}
flows:
  - {from: S, to: I, rate: 0.2 * sum(I)}
  - {from: I, to: D, rate: 1}
lyapunov: {disease_free: sum(I)}
simulation: {end: 150}
"""

# Mixing is proportionate, so the functional of one population holds with these weights.
VOLTERRA = """\
groups: {g: 3}
parameters:
  mu: 0.1
  gamma[g]: [0.4, 0.5, 0.3]
  Lambda[g]: [0.05, 0.02, 0.03]
  weak[g]: [1, 2, 0.5]
  peak: 4
definitions:
  beta(a): peak * a * exp(-a)
  H(x): x - 1 - log(x)
  onward[g](a): sum(weak * endemic(S)) * integral(beta(s) * endemic(i(s)), s, a, inf)
compartments:
  S[g]: {initial: 0.3}
  i[g]: {aged: true, infected: true, initial_density: 0.02 * exp(-a)}
flows:
  - {to: S, flux: Lambda}
  - {from: S, to: i, rate: weak * sum(integral(beta(a) * i(a)))}
  - {from: i, rate: gamma}
  - {from: [S, i], rate: mu}
lyapunov:
  endemic: sum(endemic(S) * H(S / endemic(S)) + integral(onward(a) * H(i(a) / endemic(i(a)))))
simulation: {end: 20}
"""


def loaded(folder, text):
    (folder / "model.yaml").write_text(text)
    return agesim.load(folder / "model.yaml")


def test_groups_that_nobody_leaves_keep_their_sizes(tmp_path):
    runs = loaded(tmp_path, CLOSED).lyapunov(starts=2)
    sizes = runs["lyapunov/starts/by_group/S"].sum(axis=1) + runs["lyapunov/starts/by_group/I"]
    assert sizes == pytest.approx(np.array([[1.1, 3.1]] * 2))
    assert runs["lyapunov/starts/state"][:, 2] == pytest.approx(0.5)
    assert runs["lyapunov/starts/approaches"].all()


def test_with_ageing_only_the_whole_population_is_kept(tmp_path):
    ageing = '  - {from: I, to: "[age + 1]", rate: 1}\nlyapunov:'
    scenario = loaded(tmp_path, CLOSED.replace("lyapunov:", ageing))._scenario
    counts = {"S": np.ones((2, 2)), "I": np.ones(2), "D": 1.0}
    scales = population_scales(scenario, counts, {**counts, "I": np.array([8.0, 1])})
    assert [np.unique(scale).tolist() for scale in scales.values()] == [[2], [2], [2]]


def test_a_counterexample_repeats_its_rise_with_the_parameters_in_force(tmp_path):
    text = GROUPED.read_text().replace("  endemic: sum(", "  endemic: 5 * sum(")
    model = loaded(tmp_path, text).with_parameters({"weakness[child]": 3, "C": [[1, 0.5], [2, 1]]})
    found = model.lyapunov(starts=2, seed=1)
    again = loaded(tmp_path, found.counterexample)
    assert (again.parameters["weakness"].tolist(), again.parameters["C"][1, 0]) == ([3, 1], 2)
    assert again.lyapunov().largest_rise == pytest.approx(found["lyapunov/starts/rise"].max(), rel=1e-6)
    assert found["lyapunov/starts/rise"].max() > 0


@pytest.mark.parametrize(("weight", "holds"), [("1", True), ("(g == 1)", False)])
def test_a_sum_of_integrals_over_densities(tmp_path, weight, holds):
    text = VOLTERRA.replace("sum(endemic(S) * H", f"sum({weight} * endemic(S) * H")
    assert loaded(tmp_path, text).lyapunov().non_increasing == holds
