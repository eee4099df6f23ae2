"""Each paper's threshold theorem at seeded random parameters, and what the examples' comments promise."""

import numpy as np
import pytest

# The parameters that scale transmission, and those that are shares.
PAPERS = {
    "sir-infection-age": (["A"], ["k"]),
    "sir-protection-phase": (["beta"], ["alpha"]),
    "seir-latency-relapse": (["beta"], ["p"]),
    "sveir-vaccination-age": (["k0", "k1"], []),
    "tb-imperfect-treatment": (["beta"], []),
}


def at_random(model, name, random, r0):
    """Every parameter is drawn; then transmission is scaled until R0 is on the side of 1 that `r0` is."""
    scaling, shares = PAPERS[name]
    values = {key: value * random.uniform(0.6, 1.6) for key, value in model.parameters.items()}
    values |= {key: random.uniform(0.1, 0.9) for key in shares}
    while ((found := model.with_parameters(values).r0().r0) > 1) != (r0 > 1):
        values |= {key: values[key] * r0 / found for key in scaling}
    return model.with_parameters(values)


@pytest.mark.parametrize(("r0", "equilibrium"), [(0.6, "disease_free"), (2.0, "endemic")])
@pytest.mark.parametrize("name", PAPERS)
def test_the_functional_never_rises(shipped, name, r0, equilibrium):
    for seed in range(2):
        result = at_random(shipped[name], name, np.random.default_rng(seed), r0).lyapunov(
            starts=seed, seed=seed
        )
        assert (result.equilibrium, result.non_increasing) == (equilibrium, True)
        assert result.value[-1] < 0.5 * result.value[0]
    starts = result.report()["starts"]
    assert starts["all_approach"]
    assert result.counterexample is None


@pytest.mark.parametrize("name", PAPERS)
def test_the_disease_free_functional_rises_above_the_threshold(shipped, name):
    """So the test above could fail. Where the infection grows, so does this functional."""
    result = shipped[name].lyapunov(equilibrium="disease_free", starts=1, seed=1)
    assert not result.non_increasing


def test_the_lockdown_example_obeys_the_final_size_relation(shipped):
    run = shipped["lockdown"].with_parameters(reduction=0, fatality=0).run()
    left = run["trajectory/S"][-1]
    assert np.log(left / 99990) == pytest.approx(-2.5 * (1 - left / 1e5), rel=1e-6)


def test_boosters_bring_the_waning_vaccine_below_the_threshold(shipped):
    model = shipped["waning-vaccine"]
    assert model.r0().r0 > 1 > model.with_parameters(booster=0.5).r0().r0


def test_only_frequent_campaigns_eliminate(shipped):
    model = shipped["pulse-vaccination"]
    assert model.run()["trajectory/I"][-1] < 1e-20
    assert model.with_parameters(interval=8, coverage=0.3).run()["trajectory/I"][-200:].max() > 1e-4
