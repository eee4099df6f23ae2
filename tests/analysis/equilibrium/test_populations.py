"""Hosts, predators and immune responses that can be absent, and totals that are kept."""

import itertools

import pytest
from pytest import approx

from agesim.analysis.continuation.bifurcation import bifurcate
from agesim.analysis.stability.verdicts import stability
from agesim.analysis.threshold.summary import threshold
from tests.analysis.models import PLAIN, model

RESPONSE = """to: T, flux: 1; from: T, to: I, rate: b * I; from: I, rate: Z; to: Z, flux: 4 * I * Z;
    from: [T, I, Z], rate: 1"""
LOGISTIC = "to: S, flux: S; from: S, rate: S; from: S, to: I, rate: b * I"


def test_births_that_balance_deaths_keep_the_total_for_all_round_numbers():
    flows = """to: S, flux: 0.7 * mu * (S + V + I); to: V, flux: 0.3 * mu * (S + V + I);
        from: [S, V, I], rate: mu; from: S, to: V, rate: v;
        from: S, to: I, rate: 30 * I / N; from: I, to: S, rate: 0.1"""
    for size, years, uptake in itertools.product([1, 1e3, 6e7], [50, 70, 80], [1e-4, 1e-3]):
        mu, people = 1 / (365 * years), f"S: {{initial: N}}, V: {{}}, {PLAIN}"
        found = threshold(model(people, flows, N=size, mu=mu, v=uptake))
        share = 0.7 * mu / (mu + uptake)
        assert found.disease_free.counts == approx(
            {"S": share * size, "V": (1 - share) * size, "I": 0}, rel=1e-9
        )
        assert found.r0 == approx(30 * share / (0.1 + mu), rel=1e-9)
        assert sum(found.endemic.counts.values()) == approx(size + 1, rel=1e-9)


@pytest.mark.parametrize("start", [0, 0.1])
def test_an_immune_response_leads_once_it_can_invade(start):
    people = f"T: {{}}, {PLAIN}, Z: {{initial: {start}}}"
    weak, strong = (threshold(model(people, RESPONSE, b=b)).endemic.counts for b in (1.25, 12))
    assert weak == approx({"T": 0.8, "I": 0.2, "Z": 0}, rel=1e-10)
    assert strong == approx({"T": 0.25, "I": 0.25, "Z": 2}, rel=1e-10)


def test_the_branch_with_an_immune_response_is_followed():
    report = bifurcate(model(f"T: {{}}, {PLAIN}, Z: {{}}", RESPONSE, b=1), "b", 0.5, 6)
    assert [(x.kind, x.value) for x in report.points] == [
        ("transcritical", approx(value, rel=1e-9)) for value in (1, 4 / 3)
    ]
    (branch,) = (item for item in report.branches if item.counts["Z"].max() > 0)
    assert branch.counts["Z"] == approx(branch.values / (1 + branch.values / 4) - 1, abs=1e-9)
    assert branch.stable[branch.values > 1.34].all()
    assert not report.warnings


def test_an_infection_can_starve_a_predator_out():
    flows = f"{LOGISTIC}; from: I, rate: 1; from: S, rate: P; to: P, flux: 2 * S * P; from: P, rate: 1"
    found = threshold(model(f"S: {{initial: 1}}, {PLAIN}, P: {{initial: 1}}", flows, b=5))
    assert found.disease_free.counts == approx({"S": 0.5, "I": 0, "P": 0.5}, rel=1e-10)
    assert found.endemic.counts == approx({"S": 0.2, "I": 0.16, "P": 0}, rel=1e-10)


def test_a_predator_that_lives_on_the_ill():
    flows = f"{LOGISTIC}; from: I, rate: 1 + P; to: P, flux: 10 * I * P; from: P, rate: 1"
    report = stability(model(f"S: {{initial: 1}}, {PLAIN}, P: {{}}", flows, b=5))
    assert [(item.state, item.stable) for item in report.equilibria[1:]] == [
        (approx({"S": 0.5, "I": 0.1, "P": 1.5}, rel=1e-10), True),
        (approx({"S": 0.2, "I": 0.16, "P": 0}, rel=1e-10), False),
    ]


def test_a_closed_total_counts_the_first_cases_of_every_strain():
    people = (
        "S: {initial: 70}, X: {infected: true, initial: 20}, y: {infected: true, aged: true, initial: 10}"
    )
    flows = """from: S, to: X, rate: 0.04 * X; from: X, to: S, rate: 1;
        from: S, to: y, rate: 0.01 * y; from: y, to: S, after: 2"""
    states = [list(item.state.values()) for item in stability(model(people, flows)).equilibria]
    assert states == [approx(x, rel=1e-10) for x in ([70, 0, 0], [50, 0, 50], [25, 75, 0])]


def test_a_state_that_rests_on_a_jump_is_said_to_be_missing():
    flows = "to: S, flux: 1; from: [S, I], rate: 1; from: S, to: I, rate: 3 * I; from: I, rate: 5 * (I > 0.1)"
    found = threshold(model(f"S: {{}}, {PLAIN}", flows))
    assert found.endemic is None
    assert ["held where a rate jumps" in item.message for item in found.warnings] == [True]


@pytest.mark.parametrize(("mark", "r0", "warns"), [("", 3, True), ("false", 9, False), ("true", 3, False)])
def test_shedding_counts_as_a_generation_until_the_scenario_says(mark, r0, warns):
    flows = f"""to: S, flux: 1; from: [S, I, W], rate: 1; from: S, to: I, rate: 2 * W / (1 + W);
        to: W, flux: 4.5 * I{mark and ", new_infection: " + mark}"""
    found = threshold(model(f"S: {{}}, {PLAIN}, W: {{infected: true}}", flows))
    assert found.r0 == approx(r0, rel=1e-10)
    assert [item.message.endswith("R0 would be 9") for item in found.warnings] == [True] * warns


def test_populations_right_at_their_thresholds_are_absent():
    flows = f"{LOGISTIC}; from: I, rate: 1; from: S, rate: P; to: P, flux: S * P; from: P, rate: 1 + P"
    found = threshold(model(f"S: {{initial: 0.3}}, {PLAIN}, P: {{initial: 1}}", flows, b=1))
    assert found.disease_free.counts == approx({"S": 1, "I": 0, "P": 0}, rel=1e-10, abs=0)
    assert (found.endemic, found.warnings) == (None, ())


def test_a_small_jump_between_two_endemic_states_hides_neither():
    flows = """to: S, flux: 1; from: [S, I], rate: 1; from: S, to: I, rate: 4 * I;
        from: I, to: S, rate: 1 - 0.04 * (I > 0.505)"""
    report = stability(model(f"S: {{}}, {PLAIN}", flows))
    assert [item.state["I"] for item in report.equilibria] == approx([0, 0.5, 0.51], rel=1e-10)


@pytest.mark.parametrize("shed", [0.01, 10, 1e6])
def test_what_hosts_shed_does_not_upset_their_balanced_births(shed):
    flows = """to: S, flux: S + I; from: [S, I, W], rate: 1; from: S, to: I, rate: 4 * W / shed;
        to: W, flux: shed * I"""
    found = threshold(model(f"S: {{initial: 2}}, {PLAIN}, W: {{infected: true}}", flows, shed=shed))
    assert found.endemic.counts == approx({"S": 0.25, "I": 2.75, "W": 2.75 * shed}, rel=1e-10)
