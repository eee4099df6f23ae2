"""R0, growth rates and equilibria for each kind of model, against closed forms."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.special import exp1

from agesim.analysis.equilibrium.equilibria import equilibrium_bindings
from agesim.analysis.threshold.summary import threshold
from agesim.errors import InputError
from agesim.formula.tree import curve
from agesim.model.survival import hazard_curve
from agesim.model.symbols import equilibrium_value, inflow
from agesim.numerics.routine import Routine
from tests.analysis.models import AGED, PLAIN, document, from_document, model, named

OPEN = "to: S, flux: 1; from: [S, I], rate: 0.1"


def close(value):
    return approx(value, rel=1e-10, abs=1e-300)


@pytest.mark.parametrize(
    ("stay", "mean", "square"),
    [
        ("5", 5, 25),
        ("{distribution: gamma, shape: 0.3, scale: 10}", 3, 39),
        ("{distribution: gamma, shape: 80, scale: 0.05}", 4, 16.2),
        ("{distribution: weibull, shape: 0.5, scale: 2}", 4, 96),
        ("{distribution: lognormal, mean: 5, sd: 10}", 5, 125),
        ("{distribution: uniform, low: 2, high: 8}", 5, 28),
        ("{density: a * exp(-a / 2) / 4}", 4, 24),
    ],
)
def test_any_stay_in_a_closed_population(stay, mean, square):
    found = threshold(
        model(f"S: {{initial: 9}}, {AGED}", f"from: S, to: i, rate: 0.1 * i; from: i, to: S, after: {stay}")
    )
    assert found.pathways == close({"S to i": 0.9 * mean})
    assert found.generation_time == close(square / (2 * mean))
    assert found.endemic.counts == close({"S": 10 / mean, "i": 10 - 10 / mean})


@pytest.mark.parametrize("beta", [1e-4, 0.01, 0.2, 5, 1e4])
def test_growth_rate_from_the_edge_to_an_explosion(beta):
    flows = f"from: S, to: i, rate: {beta} * i; from: i, after: {{distribution: gamma, shape: 2, scale: 1}}"
    exact = (beta + math.sqrt(beta**2 + 4 * beta)) / 2 - 1  # of β (λ + 2) = (λ + 1)²
    assert threshold(model(f"S: {{initial: 1}}, {AGED}", flows)).growth_rate == close(exact)


def test_growth_rate_left_of_the_survival_where_infectivity_fades():
    flows = "from: S, to: i, rate: integral(0.002 * exp(-0.2 * a) * i(a)); from: i, rate: 0.01"
    assert threshold(model(f"S: {{initial: 1}}, {AGED}", flows)).growth_rate == close(0.002 - 0.21)


def test_a_heavy_tail_has_no_rate_of_decay():
    flows = "from: S, to: i, rate: 0.1 * i; from: i, after: {distribution: lognormal, mean: 5, sd: 4}"
    found = threshold(model(f"S: {{initial: 1}}, {AGED}", flows))
    assert found.growth_rate is None
    assert "no growth rate" in found.notes[0]


def test_host_and_vector_share_r0_and_keep_their_totals():
    found = threshold(
        model(
            f"S: {{initial: 999}}, {AGED}, U: {{initial: 5000}}, "
            "e: {aged: true, infected: true}, V: {infected: true}",
            """from: S, to: i, rate: 1e-4 * V; from: i, to: S, after: 15; from: U, to: e, rate: 1e-4 * i;
            from: e, to: V, after: 10; to: U, flux: 0.1 * (U + e + V); from: [U, e, V], rate: 0.1""",
        )
    )
    r0, counts = math.sqrt(0.0999 * 10 * 0.5 * 15 / math.e), found.endemic.counts
    assert found.pathways == close({"S to i": r0 / 2, "U to e": r0 / 2})
    assert [counts["S"] + counts["i"], counts["U"] + counts["e"] + counts["V"]] == close([1000, 5000])
    assert counts["S"] * counts["U"] == close(999 * 5000 / r0**2)


def test_births_that_balance_deaths():
    flows = """to: S, flux: mu * (S + I + R); from: [S, I, R], rate: mu; from: I, rate: lethal;
        from: S, to: I, flux: 0.5 * S * I / (S + I + R); from: I, to: R, rate: 0.1"""
    case = model(f"S: {{initial: 999}}, {PLAIN}, R: {{}}", flows, mu=4e-5, lethal=0)
    assert threshold(case).endemic.counts["S"] == close(1000 * 0.10004 / 0.5)
    dwindling = threshold(case.with_values({"lethal": 0.01}))
    assert (dwindling.endemic, dwindling.warnings) == (None, ())


@pytest.mark.parametrize(("start", "settled"), [(10.01, 100), (9.99, 0), (1e4, 100)])
def test_the_start_picks_among_disease_free_states(start, settled):
    flows = """to: S, flux: 0.11 * S^2; from: S, rate: 1 + 0.001 * S^2;
        from: S, to: I, rate: 0.01 * I; from: I, rate: 1"""
    assert threshold(model(f"S: {{initial: {start}}}, {PLAIN}", flows)).disease_free.counts["S"] == close(
        settled
    )


def test_a_fast_exchange_hides_no_slow_flow():
    flows = """to: S, flux: 4e-5; from: [S, Q, I], rate: 4e-5; from: S, to: Q, rate: 1e6;
        from: Q, to: S, rate: 2e6; from: S, to: I, rate: 3 * I; from: I, rate: 1"""
    found = threshold(model(f"S: {{}}, Q: {{}}, {PLAIN}", flows))
    assert sum(found.disease_free.counts.values()) == close(1)
    assert found.endemic.counts["I"] == close(4e-5 * (1 - 1.00004 / 2) / 1.00004)


@pytest.mark.parametrize(
    ("start", "count"), [("initial: 3", 3), ("initial_density: exp(-a / 3)", 3), ("history: exp(t)", 1 / 1.5)]
)
def test_each_kind_of_start_counts_toward_a_closed_total(start, count):
    flows = "from: S, to: I, rate: I; from: I, to: r, rate: 1; from: r, to: S, rate: 0.5"
    found = threshold(model(f"S: {{initial: 2}}, {PLAIN}, r: {{aged: true, {start}}}", flows))
    assert found.disease_free.counts == close({"S": 2 + count, "I": 0, "r": 0})
    assert found.endemic.counts["I"] == close((2 + count) / 3)


def test_a_start_divides_among_its_fates():
    flows = "from: S, to: V, rate: 0.1; from: S, to: W, rate: 0.3; from: V, to: I, rate: I; from: I, rate: 1"
    found = threshold(model(f"S: {{initial: 8}}, {PLAIN}, V: {{}}, W: {{}}", flows))
    assert found.disease_free.counts == close({"S": 0, "I": 0, "V": 2, "W": 6})
    assert found.warnings == ()


def test_a_fate_that_depends_on_the_ages_at_the_start_is_flagged():
    flows = "from: v, to: S, after: 5; from: v, rate: 0.1; from: S, to: I, rate: I; from: I, rate: 1"
    found = threshold(model(f"S: {{}}, {PLAIN}, v: {{aged: true, history: 1}}", flows))
    assert "approximate" in found.warnings[0].message


def test_those_who_never_leave_grow_infinitely_old():
    flows = "from: v, to: I, rate: 3 * I * (1 - 0.9 * exp(-a / 10)); from: I, to: v, rate: 1"
    found = threshold(model(f"{PLAIN}, v: {{aged: true, initial: 2}}", flows))
    assert found.r0 == close(6)
    assert sum(found.endemic.counts.values()) == close(3)


def test_what_only_accumulates_is_infinite():
    flows = (
        "to: S, flux: 1; from: S, to: v, rate: 0.1; from: S, to: I, rate: 0.2 * I; from: I, to: R, rate: 1"
    )
    found = threshold(model(f"S: {{}}, {PLAIN}, R: {{initial: 4}}, v: {{aged: true}}", flows))
    assert found.disease_free.counts == close({"S": 10, "I": 0, "R": 4, "v": math.inf})
    assert found.endemic.counts == close({"S": 5, "I": 0.5, "R": math.inf, "v": math.inf})


@pytest.mark.parametrize("infected", [PLAIN, "I: {infected: true, aged: true}"])
def test_an_infection_without_end(infected):
    found = threshold(model(f"S: {{initial: 9}}, {infected}", "from: S, to: I, rate: 0.1 * I"))
    assert (found.r0, found.growth_rate) == (math.inf, close(0.9))


@pytest.mark.parametrize(
    ("flux", "r0"),
    [
        ("S * I / (S + I)", 10),
        ("S * min(I, 1)", 100),
        ("'where(I > 0, S * I, 0)'", 100),
        ("S * I^2 / I", 100),
        ("S * I^2", 0),
        ("S * sqrt(I)", math.inf),
    ],
)
def test_incidences_that_are_not_smooth_at_zero(flux, r0):
    flux = flux if "'" in flux else f"'{flux}'"
    assert threshold(model(f"S: {{}}, {PLAIN}", f"{OPEN}; from: S, to: I, flux: {flux}")).r0 == close(r0)


@pytest.mark.parametrize(("excess", "count"), [(1e-8, 2), (-1e-8, 0), (1, 2)])
def test_two_endemic_states_however_near_their_fold(excess, count):
    beta = 0.1 * (1 + excess)
    found = threshold(
        model(f"S: {{}}, {PLAIN}", f"{OPEN}; from: S, to: I, rate: b * I^2; from: I, rate: 0.4", b=beta)
    )
    assert found.endemic_count == count
    if count:
        assert found.endemic.counts["I"] == close(1 + math.sqrt(1 - 0.1 / beta))


def test_profiles_and_bindings_hold_the_varying_hazard():
    case = named("leaky-vaccine")
    state = threshold(case).endemic
    ages, force = state.ages["v"], 0.9 * state.counts["I"]
    depth = (0.02 + force) * ages - 9 * force * (1 - np.exp(-ages / 10))
    assert state.densities["v"] == close(0.1 * state.counts["S"] * np.exp(-depth))
    nodes = [equilibrium_value("endemic", inflow("v")), curve(hazard_curve("v", "endemic"), ages[50])]
    assert Routine([nodes]).constants(equilibrium_bindings(case, ["endemic"])) == close(
        [state.inflows["v"], depth[50]]
    )


def test_time_is_frozen_and_events_are_left_out():
    before, during = (threshold(named("interventions"), at_time=time) for time in (0, 20))
    assert during.r0 == close(0.35 * before.r0)
    assert during.notes == ("Formulas in t are frozen at t = 20.",)
    assert threshold(named("pulse-vaccination")).notes == ("Events are left out.",)


def test_critical_values_and_elasticities_at_the_end_of_a_range():
    flows = """to: {S: 1 - p, V: p}, flux: 1; from: [S, I, V], rate: mu; from: S, to: I, rate: beta * I;
        from: I, to: {S: q, V: 1 - q}, rate: recovery * (2 - q)"""
    case = model(f"S: {{}}, V: {{}}, {PLAIN}", flows, p=0, q=1, mu=0.1, beta="2 * c", c=2, recovery=0.9)
    found = threshold(case, critical=["p", "q", "c", "mu"], sensitivity=True)
    mu = brentq(lambda mu: 4 / mu / (mu + 0.9) - 1, 0.1, 10, xtol=1e-15)
    assert found.critical.pop("q") is None
    assert found.critical == close({"p": 0.975, "c": 0.05, "mu": mu})
    assert found.notes == ("No value of q from 0 to 1 makes R0 = 1: it stays above 1.",)
    assert found.elasticities == approx(
        {"mu": -1.1, "beta": 1, "c": 1, "q": 0.9, "recovery": -0.9, "p": 0}, rel=1e-7
    )


def test_there_is_no_elasticity_at_a_kink():
    flows = f"{OPEN}; from: S, to: I, rate: 'I * min(b, 2)'"
    found = threshold(model(f"S: {{}}, {PLAIN}", flows, b=2), sensitivity=True)
    assert found.elasticities == {}
    assert "kink" in found.warnings[0].message


def test_a_carrier_that_is_not_marked_is_pointed_out():
    flows = f"{OPEN}; from: S, to: I, rate: W; to: W, flux: I; from: W, rate: 1"
    assert (
        "`W` gives rise to infections"
        in threshold(model(f"S: {{}}, {PLAIN}, W: {{}}", flows)).warnings[0].message
    )


@pytest.mark.parametrize(
    ("compartments", "flows", "message"),
    [
        ("S: {}, I: {}", OPEN, "no infected compartment"),
        (f"S: {{}}, {PLAIN}", f"{OPEN}; to: I, flux: 0.01", "fills `I` even when nobody is infected"),
        (
            f"S: {{initial: 9}}, {PLAIN}",
            "from: S, to: I, rate: I + 0.01; from: I, to: S, rate: 1",
            "fills `I`",
        ),
        (f"S: {{}}, {PLAIN}", "to: S, flux: 1; from: S, to: I, rate: I", "`S` grows without bound"),
        (f"S: {{initial: 1}}, {PLAIN}", "from: S, flux: 1; from: S, to: I, rate: I", "`S` does not settle"),
        (f"S: {{initial: disease_free(S)}}, {PLAIN}", "from: S, to: I, rate: I", "depends on that start"),
        (f"S: {{}}, {PLAIN}", f"{OPEN}; from: I, rate: 5 - S", "negative at the disease-free state"),
        (
            f"S: {{}}, {PLAIN}",
            f"{OPEN}; from: S, to: I, rate: I; from: I, rate: 0.01 - I / 500",
            "at an endemic state",
        ),
        (
            f"S: {{initial: 1}}, {AGED}",
            "from: S, to: i, rate: i; from: i, rate: 0.3 - 0.02 * a",
            "negative at a = 15",
        ),
    ],
)
def test_refusals_name_the_cause(compartments, flows, message):
    with pytest.raises(InputError, match=message):
        threshold(model(compartments, flows))


def test_starts_may_use_the_equilibria_of_an_open_population():
    starts = "S: {initial: disease_free(S)}, I: {infected: true, initial: endemic(I)}"
    case = from_document(document(starts, f"{OPEN}; from: S, to: I, rate: b * I", b=0.05))
    assert threshold(case).endemic.counts == close({"S": 2, "I": 8})
    with pytest.raises(InputError, match="no endemic state"):
        equilibrium_bindings(case.with_values({"b": 0.001}), ["endemic"])


def test_infection_at_a_rate_that_mixes_age_and_state():
    """To first order the vaccinated count as those at risk do, weighted by a/(10 + a)."""
    flows = """to: S, flux: 0.02; from: [S, i, v], rate: 0.02; from: S, to: i, rate: i; from: i, after: 4;
        from: S, to: v, rate: 0.05; from: v, to: i, rate: 1 - exp(-i * a / (10 + a))"""
    found = threshold(model(f"S: {{}}, {AGED}, v: {{aged: true}}", flows))
    vaccinated = 0.05 * 2 / 7 * (50 - 10 * math.exp(0.2) * exp1(0.2))

    def stay(rate):
        return -math.expm1(-4 * (rate + 0.02)) / (rate + 0.02)

    assert found.pathways == close({"S to i": 2 / 7 * stay(0), "v to i": vaccinated * stay(0)})
    assert found.r0 == close((2 / 7 + vaccinated) * stay(0))
    assert (2 / 7 + vaccinated) * stay(found.growth_rate) == close(1)
    assert not found.warnings


def test_such_a_rate_finds_those_who_never_leave_infinitely_old():
    flows = "from: v, to: I, rate: 1 - exp(-I * a / (10 + a)); from: I, rate: 2"
    found = threshold(model(f"v: {{aged: true, initial: 5}}, {PLAIN}", flows))
    assert (found.r0, found.growth_rate) == close((2.5, 3))


@pytest.mark.parametrize("transmission", [0, 1e-4])
def test_growth_rate_of_constant_exits_as_transmission_vanishes(transmission):
    flows = "from: S, to: I, rate: b * i; from: I, to: i, rate: 2; from: i, rate: 1"
    found = threshold(model(f"S: {{initial: 1}}, {PLAIN}, {AGED}", flows, b=transmission))
    assert found.growth_rate == close((math.sqrt(1 + 8 * transmission) - 3) / 2)
