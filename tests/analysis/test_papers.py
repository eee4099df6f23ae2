"""The general code against each paper's own formulas, at seeded random parameters on both sides of R0 = 1."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from agesim.analysis.simulation.run import Simulation
from agesim.analysis.stability.verdicts import stability
from agesim.analysis.threshold.summary import threshold
from agesim.formula.tree import number
from tests.analysis.models import case_of, named
from tests.analysis.papers import PAPERS, Tuberculosis

each_paper = pytest.mark.parametrize("paper", PAPERS, ids=lambda paper: paper.name)
each_side = pytest.mark.parametrize("preset", [None, "extinction"])


def random_case(paper, preset, seed):
    """Drawn again until R0 is well on the preset's side of 1."""
    base, random = named(paper.name, preset), np.random.default_rng(seed)
    while True:
        case = base.with_values(
            {name: base.values[name] * 1.6 ** random.uniform(-1, 1) for name in paper.varied}
        )
        r0 = paper(case.values).r0()
        if (r0 < 0.9) if preset else (r0 > 1.1):
            return case, paper(case.values)


def distance_to_a_root(function, z):
    """One step of Newton's method."""
    h = 1e-6 * abs(z)
    return abs(function(z) * 2 * h / (function(z + h) - function(z - h)))


@each_paper
@each_side
@pytest.mark.parametrize("seed", range(3))
def test_r0_growth_rate_and_endemic_state(paper, preset, seed):
    case, formulas = random_case(paper, preset, seed)
    found = threshold(case)
    assert found.r0 == approx(formulas.r0(), rel=1e-11)
    assert sum(found.pathways.values()) == approx(found.r0, rel=1e-13)
    rate, free = found.growth_rate, found.disease_free.counts
    assert (rate > 0) == (preset is None)
    assert distance_to_a_root(lambda z: formulas.characteristic(z, free), rate) < 1e-10 * abs(rate)
    assert found.endemic_count == (preset is None)
    if found.endemic:
        wanted = formulas.endemic()
        assert {name: found.endemic.counts[name] for name in wanted} == approx(wanted, rel=1e-10)


@each_paper
@each_side
def test_roots_and_the_threshold_theorem(paper, preset):
    case, formulas = random_case(paper, preset, seed=7)
    equilibria = stability(case).equilibria
    assert [item.stable for item in equilibria] == ([True] if preset else [False, True])
    assert len(equilibria[0].roots) > 0
    for item in equilibria:
        for root in item.roots:
            distance = distance_to_a_root(lambda z, item=item: formulas.characteristic(z, item.state), root)
            assert distance < 1e-9 * abs(root)

    attractor, scenario = equilibria[-1], case.system.scenario
    end = replace(scenario.simulation.end, node=number(25 / -(attractor.rate or attractor.essential_edge)))
    longer = replace(scenario, simulation=replace(scenario.simulation, end=end, every=end))
    run = Simulation(case_of(longer, **case.values))
    scale = sum(attractor.state.values())
    assert {name: run.final(name) for name in attractor.state} == approx(
        attractor.state, rel=1e-5, abs=1e-8 * scale
    )


@pytest.mark.parametrize(
    "values", [{"tau": 0.01}, {"tau": 0}, {"tau": 40, "beta": 9}, {"beta": 400}, {"b": 1e-5}]
)
def test_extreme_values(values):
    case = named(Tuberculosis.name, **values)
    found, formulas = threshold(case), Tuberculosis(case.values)
    assert found.r0 == approx(formulas.r0(), rel=1e-11)
    assert found.endemic.counts["I"] == approx(formulas.endemic()["I"], rel=1e-10)
    rate, free = found.growth_rate, found.disease_free.counts
    assert distance_to_a_root(lambda z: formulas.characteristic(z, free), rate) < 1e-10 * rate


def test_an_endemic_state_just_above_the_threshold():
    base = named(Tuberculosis.name)
    critical = base.values["beta"] / Tuberculosis(base.values).r0()
    case = base.with_values({"beta": critical * (1 + 1e-6)})
    assert threshold(case).endemic.counts["I"] == approx(Tuberculosis(case.values).endemic()["I"], rel=1e-7)
    assert threshold(base.with_values({"beta": critical * (1 - 1e-9)})).endemic is None
    at_threshold = stability(base.with_values({"beta": critical})).equilibria
    assert [(item.stable, item.verdict.split(":")[0]) for item in at_threshold] == [(False, "marginal")]


def test_elasticities_and_critical_values():
    case = named(Tuberculosis.name)
    found = threshold(case, critical=["tau", "beta", "r2"], sensitivity=True)

    def r0(name, value):
        return Tuberculosis({**case.values, name: value}).r0()

    exact = {name: np.log(r0(name, value * (1 + 1e-30j))).imag * 1e30 for name, value in case.values.items()}
    assert found.elasticities == approx(exact, rel=1e-9)
    sizes = np.abs(list(found.elasticities.values()))
    assert (np.diff(sizes) < 1e-9).all()
    assert [r0(name, value) for name, value in found.critical.items()] == approx([1, 1, 1], rel=1e-11)
