"""Models with groups, against their ODEs in plain NumPy and against the same models written as scalars."""

import re

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from agesim import limits
from agesim.analysis.continuation.bifurcation import bifurcate
from agesim.analysis.equilibrium.equilibria import equilibrium_bindings
from agesim.analysis.stability.verdicts import stability
from agesim.analysis.threshold.summary import threshold, threshold_beside_run
from agesim.errors import InputError
from agesim.model.symbols import equilibrium_value
from agesim.scenario.checked import count
from agesim.sweep.threshold_measures import threshold_measures
from tests.analysis.models import document, from_document, model

C = np.array([[5.0, 3, 1], [2, 9, 2], [0.5, 2, 6]])
MATRIX = {"C[g, g']": C.tolist()}
THREE = {"g": ["child", "adult", "old"]}
SIR = "S[g]: {initial: 1}, I[g]: {infected: true, initial: 0.01}, R[g]: {}"


def grouped(groups, compartments, flows, parameters, **more):
    """As `model`, but square brackets need no quotes where they follow a name."""
    quoted = (
        re.sub(r"(?<=[ ,{])\w+\[[^]]*\](?=[:,;}]|$)", r'"\g<0>"', f" {x}") for x in (compartments, flows)
    )
    return from_document({"groups": groups} | document(*quoted, **parameters) | more)


def jacobian(change, y):
    return (
        np.array([change(y + 1e-30j * unit.reshape(y.shape)).imag.ravel() for unit in np.eye(y.size)]).T
        * 1e30
    )


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def assert_agrees(found, change, y, conserved=0):
    """y is at rest, and the roots listed are the eigenvalues right of the line."""
    assert np.abs(change(y)).max() < 1e-10 * np.abs(y).max()
    exact = np.linalg.eigvals(jacobian(change, y))
    exact = exact[np.argsort(np.abs(exact))][conserved:]
    assert found.unstable_roots == (exact.real > 0).sum()
    listed = np.append(found.roots, found.roots[found.roots.imag > 0].conj())
    exact = exact[exact.real > found.searched_to]
    assert len(listed) == len(exact) > 0
    for part in (np.real, np.imag):
        assert np.sort(part(listed)) == approx(np.sort(part(exact)), rel=1e-8, abs=1e-10)


def stacked(state):
    return np.array(list(state.values()))


def ageing(size=3):
    flows = """from: S, to: I, rate: b * w * C @ (I / (S + I + R)); from: I, to: R, rate: 8;
    to: S[1], flux: 1; from: [S, I, R], rate: 0.1 + g / 50; from: [S, I, R], to: "[g + 1]", rate: 0.5"""
    parameters = {"b": 9 / size, "w[g]": "1 + 1 / g", "C[g, g']": "2 + sin(g + 2 * g') + 3 * (g == g')"}
    g = np.arange(1.0, size + 1)
    contacts = 9 / size * (1 + 1 / g)[:, None] * (2 + np.sin(g[:, None] + 2 * g) + 3 * np.eye(size))
    moves = np.diag(-0.1 - g / 50 - 0.5 * (g < size)) + 0.5 * np.eye(size, k=-1)

    def change(y):
        new = y[0] * (contacts @ (y[1] / y.sum(axis=0)))
        return y @ moves.T + np.array([(g == 1) - new, new - 8 * y[1], 8 * y[1]])

    case = grouped({"g": size}, SIR, flows, parameters, outputs={"share[g]": "I / (S + I + R)"})
    return case, change, contacts, 8 * np.eye(size) - moves


@pytest.mark.parametrize("size", [3, 26])
def test_an_endemic_infection_with_ageing(size):
    case, change, contacts, leaving = ageing(size)
    found, report = threshold(case), stability(case)
    for item in report.equilibria:
        assert_agrees(item, change, stacked(item.state))
    people = found.disease_free.counts["S"]
    new = people[:, None] * contacts / people
    matrix = new @ np.linalg.inv(leaving)
    assert found.r0 == approx(radius(matrix), rel=1e-11) == sum(found.pathways.values())
    assert found.growth_rate == approx(np.linalg.eigvals(new - leaving).real.max(), rel=1e-10)
    cases, values, shares = (
        found.spread[kind]["I"] for kind in ("cases", "reproductive_value", "contribution")
    )
    assert matrix @ cases == approx(found.r0 * cases) and values @ matrix == approx(found.r0 * values)
    assert (cases.sum(), shares.sum()) == approx((1, 1)) and shares == approx(cases * values)
    assert found.generation_time == approx(values @ matrix @ np.linalg.solve(leaving, cases) / found.r0)
    assert [item.stable for item in report.equilibria] == [False, True]
    bound = equilibrium_bindings(case, ["endemic"]).values[equilibrium_value("endemic", count("I"))]
    assert bound == approx(report.equilibria[1].state["I"])


def test_elasticities_and_critical_values_of_wholes_and_elements():
    case, _, contacts, leaving = ageing()
    found = threshold(case, critical=["w", "w[2]"], sensitivity=True)
    slopes, shares = found.elasticities, found.spread["contribution"]["I"]
    assert [slopes[name] for name in ("b", "w", "C")] == approx([1, 1, 1], abs=1e-7)
    assert [slopes[f"w[{k}]"] for k in (1, 2, 3)] == approx(shares, abs=1e-7)
    people = found.disease_free.counts["S"]
    plain = (people / (1 + 1 / np.arange(1, 4)))[:, None] * contacts / people @ np.linalg.inv(leaving)
    assert found.critical == {"w": approx(1 / radius(plain), rel=1e-10), "w[2]": None}
    weak = threshold(case.with_values({"w": 0.1}), critical=["w[2]"]).critical["w[2]"]
    assert radius(np.diag([0.1, weak, 0.1]) @ plain) == approx(1, rel=1e-10)


def test_measures_of_a_sweep_over_an_element():
    case, values = ageing()[0], np.array([0.5, -1.0, 3.0])
    measures = ["r0", "growth_rate", "endemic_I", "endemic_I[2]", "endemic_share[3]", "stable"]
    found, faults = threshold_measures(case, {"w[2]": values}, measures)
    assert list(faults) == [1]
    for k in (0, 2):
        alone = threshold(case.with_values({"w[2]": values[k]}))
        y = stacked(alone.endemic.counts)
        expected = [alone.r0, alone.growth_rate, y[1].sum(), y[1, 1], y[1, 2] / y[:, 2].sum(), 1]
        assert [found[name][k] for name in measures] == approx(expected, rel=1e-10)


def test_two_indices_with_travel_between_all_pairs_in_a_closed_population():
    travel = np.array([[0, 0.3], [0.1, 0]])
    flows = """from: S, to: I, rate: town / 9 * C @ (I / (S + I)); from: I, to: S, rate: 1;
    from: [S, I], to: "[g, town']", rate: T"""
    compartments = "S[g, town]: {initial: g + town}, I[g, town]: {infected: true, initial: 0.5}"
    case = grouped(THREE | {"town": 2}, compartments, flows, MATRIX | {"T[town, town']": travel.tolist()})

    def change(y):
        new = y[0] * (C @ (y[1] / y.sum(axis=0))) * [1 / 9, 2 / 9] - y[1]
        return np.array([-new, new]) + y @ travel - y * travel.sum(axis=1)

    free, endemic = stability(case).equilibria
    for item, extra in ((free, 0), (endemic, 1)):
        assert_agrees(item, change, stacked(item.state), conserved=3)
        assert stacked(item.state).sum(axis=(0, 2)) == approx(np.array([5, 7, 9]) + extra)


def test_commuting_with_nested_sums():
    stays = C / C.sum(axis=1, keepdims=True)
    definitions = {"met[g]": "sum(M[g', g] * I[g'], g') / sum(M[g', g] * (S[g'] + I[g'] + R[g']), g')"}
    flows = """to: S, flux: g; from: [S, I, R], rate: 0.2; from: I, to: R, rate: 1;
    from: S, to: I, rate: M @ (g * met)"""
    case = grouped(THREE, SIR, flows, {"M[g, g']": stays.tolist()}, definitions=definitions)

    def change(y):
        new = y[0] * (stays @ ([1, 2, 3] * (y[1] @ stays) / (y.sum(axis=0) @ stays)))
        return np.array([[1, 2, 3] - new, new - y[1], y[1]]) - 0.2 * y

    free, endemic = stability(case).equilibria
    for item in (free, endemic):
        assert_agrees(item, change, stacked(item.state))


def test_vectors_and_hosts_with_different_groupings():
    bites = np.array([[1.0, 0.2], [0.5, 0.5], [0.1, 2]])
    flows = """from: S, to: I, rate: "sum(B * V, site)"; from: I, to: S, rate: 0.5; to: U, flux: site;
    from: [U, V], rate: 2; from: U, to: V, rate: "sum(B * I, g)" """
    compartments = "S[g]: {initial: g}, I[g]: {infected: true}, U[site]: {}, V[site]: {infected: true}"
    case = grouped(THREE | {"site": 2}, compartments, flows, {"B[g, site]": bites.tolist()})
    found = threshold(case)
    cycle = (np.array([[1], [2], [3]]) * bites / 2) @ (np.array([[0.5], [1]]) * bites.T / 0.5)
    assert found.r0 == approx(radius(cycle) ** 0.5, rel=1e-11)
    assert {name: x.sum() for name, x in found.spread["contribution"].items()} == approx({"I": 0.5, "V": 0.5})

    def change(y):
        hosts, vectors = y[:3] * (bites @ y[8:]) - 0.5 * y[3:6], y[6:8] * (y[3:6] @ bites)
        return np.concatenate([-hosts, hosts, [1, 2] - vectors - 2 * y[6:8], vectors - 2 * y[8:]])

    endemic = stability(case).equilibria[1]
    assert_agrees(endemic, change, np.concatenate(list(endemic.state.values())), conserved=3)


@pytest.mark.parametrize(("size", "unlike"), [(3, 1), (7, 0.3), (20, 0)])
def test_stays_by_group_against_their_stages(size, unlike):
    """Groups that are all alike have multiple roots."""
    flows = """to: S, flux: 0.3; from: [S, i, R], rate: 0.3; from: S, to: i, rate: C @ (i / (S + i + R));
    from: i, to: R, after: {distribution: gamma, shape: 2, scale: 1 / k}"""
    compartments = "S[g]: {initial: 1}, i[g]: {infected: true, aged: true}, R[g]: {}"
    parameters = {"k[g]": f"2 + {unlike} * g", "C[g, g']": f"2 * (g == g') + (3 + {unlike} * g') / {size}"}
    case, g = grouped({"g": size}, compartments, flows, parameters), np.arange(1, size + 1)
    k, contacts = 2 + unlike * g, 2 * np.eye(size) + (3 + unlike * g) / size

    def change(y):
        new = y[0] * (contacts @ ((y[1] + y[2]) / y.sum(axis=0)))
        return np.array([0.3 - new, new - k * y[1], k * (y[1] - y[2]), k * y[2]]) - 0.3 * y

    free, endemic = stability(case).equilibria
    for item in (free, endemic):
        first = item.state["i"] / (1 + k / (k + 0.3))
        assert_agrees(
            item, change, np.array([item.state["S"], first, item.state["i"] - first, item.state["R"]])
        )
    state = threshold(case).endemic
    ages = state.ages["i"][:, None]
    assert state.densities["i"] == approx(state.inflows["i"] * (1 + k * ages) * np.exp(-(k + 0.3) * ages))


def test_aged_susceptibles_against_the_same_model_as_scalars():
    flows = """to: s{0}, flux: {1}; from: [s{0}, I{0}], rate: 0.5; from: I{0}, rate: {1};
    from: s{0}, to: I{0}, rate: "(1 - exp(-a * {1})) * {2}" """
    compartments = "s{0}: {{aged: true}}, I{0}: {{infected: true}}"
    matrix = {"C[g, g']": [[2, 1], [0.5, 3]]}
    case = grouped({"g": 2}, compartments.format("[g]"), flows.format("", "g", "C @ I"), matrix)
    parts = flows.format(1, 1, "(2 * I1 + I2)"), flows.format(2, 2, "(I1 / 2 + 3 * I2)")
    scalar = model(", ".join(map(compartments.format, (1, 2))), ";".join(parts))
    one, other = threshold(case), threshold(scalar)
    for name in ("r0", "growth_rate", "generation_time"):
        assert getattr(one, name) == approx(getattr(other, name), rel=1e-10)
    assert stacked(one.endemic.counts).T.ravel() == approx(stacked(other.endemic.counts), rel=1e-9)
    assert stability(case).equilibria[1].roots == approx(stability(scalar).equilibria[1].roots, rel=1e-8)


@pytest.mark.parametrize(("size", "states"), [(3, 3), (8, 1)])
def test_groups_that_do_not_infect_each_other(size, states):
    flows = """to: S, flux: 0.01; from: [S, I, R], rate: 0.01; from: I, to: R, rate: 1;
    from: S, to: I, rate: 0.7 * g * I"""
    found, numbers = threshold(grouped({"g": size}, SIR, flows, {})), 0.7 * np.arange(1, size + 1) / 1.01
    assert (found.r0, found.endemic_count, found.warnings) == (approx(numbers[-1]), states, ())
    assert found.endemic.counts["S"] == approx(np.minimum(1, 1 / numbers), rel=1e-9)
    assert found.spread["cases"]["I"] == approx(np.eye(size)[-1])
    assert any("more than 5 sets of groups" in note for note in found.notes) == (size > 5)


def test_of_many_strains_as_groups_the_fittest_remains():
    flows = "to: S, flux: 1; from: [S, I], rate: 1; from: S, to: I, rate: (20 - (g - 4)^2) * I"
    found = threshold(grouped({"g": 7}, "S: {}, I[g]: {infected: true}", flows, {}))
    assert found.endemic.counts["I"] == approx(0.95 * np.eye(7)[3]) and not found.warnings


def test_an_empty_group_takes_no_part():
    flows = """to: S, flux: 0.1 * (g < 3); from: [S, I, R], rate: 0.1; from: I, to: R, rate: 4;
    from: S, to: I, rate: "C @ where(S + I + R > 0, I / (S + I + R), 0)" """
    found = threshold(grouped(THREE, SIR, flows, MATRIX))
    assert found.r0 == approx(radius(C[:2, :2]) / 4.1) and not found.warnings
    assert stacked(found.endemic.counts).sum(axis=0) == approx([1, 1, 0])


def test_ties_share_alike_unless_one_group_feeds_the_other():
    flows = "from: S, to: I, rate: 2 * I; from: I, to: R, rate: 1"
    assert threshold(grouped(THREE, SIR, flows, {})).spread["contribution"]["I"] == approx([1 / 3] * 3)
    fed = threshold(grouped({"g": 30}, SIR, flows.replace("2 * I", "C @ I"), {"C[g, g']": "2 * (g >= g')"}))
    assert (fed.r0, fed.growth_rate, fed.generation_time) == approx((2, 1, 1))
    assert not fed.spread and "feeds another" in fed.notes[0]


def test_a_backward_bifurcation_of_groups_that_are_alike():
    """With reinfection each group has b I (S + 4 R) = 6 I, and folds where that has a double root."""
    flows = """to: S, flux: 1; from: [S, I, R], rate: 1; from: S, to: I, rate: b * sum(I) / 3;
    from: R, to: I, rate: 4 * b * sum(I) / 3; from: I, to: R, rate: 5"""
    fold, origin = bifurcate(grouped(THREE, SIR, flows, {"b": 5}), "b", 3.5, 7).points
    assert (origin.kind, origin.direction, origin.value) == ("transcritical", "backward", approx(6))
    value = brentq(lambda b: (4 * b - 10) ** 2 - 16 * (6 - b), 3, 6, xtol=1e-14)
    assert (fold.kind, fold.value) == ("fold", approx(value, rel=1e-9))
    assert fold.state["I"] == approx(np.full(3, (4 * value - 10) / 8 / value), rel=1e-5)


def test_a_hopf_point_along_the_fixed_immunity_of_one_group():
    flows = "from: S, to: I, rate: C @ I; from: I, to: r, rate: 1; from: r, to: S, after: tau"
    contacts = np.array([[2.5, 0.1], [0.2, 2.5]])
    compartments = SIR.replace("R[g]: {}", "r[g]: {aged: true}")
    case = grouped({"g": 2}, compartments, flows, {"C[g, g']": contacts.tolist(), "tau[g]": [2, 2]})
    report = bifurcate(case, "tau[2]", 2, 12)
    (point,) = report.points
    assert point.kind == "hopf" and report.branches[-1].counts["I"].shape[1:] == (2,)

    def change(y):
        return np.array([-y[0] * (contacts @ y[1]), y[0] * (contacts @ y[1]) - y[1]])

    root = 1j * point.frequency
    matrix = jacobian(change, stacked(point.state)[:2]) + np.diag(
        np.exp(-root * np.array([2, point.value])), 2
    )
    assert np.abs(np.linalg.eigvals(matrix) - root).min() < 1e-9


def test_a_drift_along_a_line_does_not_scatter_the_roots():
    flows = """from: S, to: I, rate: 0.3 * I; from: I, rate: 0.2; from: I[g], to: I[g + 1], rate: 0.2;
    from: I[g], to: I[g - 1], rate: 0.02"""
    found = stability(grouped({"g": 60}, SIR, flows, {})).equilibria[0]
    exact = np.append(0.1, -0.12 + 2 * 0.004**0.5 * np.cos(np.arange(1, 60) * np.pi / 60))
    assert len(found.roots) >= 6 and found.roots == approx(exact[exact > found.searched_to], rel=1e-9)


def test_eigenvectors_beyond_the_range_of_floats_are_left_out():
    flows, drift = "from: S, to: I, rate: C @ I; from: I, rate: 1", "(g == g' + 1) + 1e-12 * (g == g' - 1)"
    found = threshold(grouped({"g": 60}, SIR, flows, {"C[g, g']": drift}))
    assert found.r0 == approx(2e-6 * np.cos(np.pi / 61), rel=1e-11) == found.pathways["S to I"]
    assert (found.generation_time, found.spread) == (None, {}) and "decades apart" in found.notes[-1]


def test_a_large_model_has_its_threshold_and_says_what_is_left_out():
    flows = """to: S[1], flux: 1; from: [S, I], rate: 0.05; from: S[g], to: S[g + 1], rate: 100;
    from: S, to: I, rate: 10 * I; from: I, to: R, rate: 1"""
    case = grouped({"g": 520}, SIR.replace("initial: 1", "initial: 0.009"), flows, {})
    found, people = threshold(case), (100 / 100.05) ** np.arange(520) / 100.05
    people[-1] *= 100.05 / 0.05
    assert found.disease_free.counts["S"] == approx(people, rel=1e-9)
    assert (found.r0, found.growth_rate) == approx((10 * people[-1] / 1.05, 10 * people[-1] - 1.05), rel=1e-9)
    assert not found.endemic_sought and f"limit is {limits.DENSE_UNKNOWNS:,}" in found.notes[0]
    for analysis, words in ((stability, "too large for its stability"), (threshold_beside_run, "agesim r0")):
        with pytest.raises(InputError, match=words):
            analysis(case)


@pytest.mark.parametrize(
    ("flows", "words"),
    [
        ("to: S[old], flux: 1; from: S, to: I, rate: I", r"`S\[old\]` grows without bound"),
        ("from: S, to: I, rate: I + (g == 2)", r"fills `I\[adult\]`"),
        ("from: S, to: I, rate: I; from: R, rate: 2.5 - g * S", "it is -0.5 for g = old"),
    ],
)
def test_messages_name_the_cell(flows, words):
    with pytest.raises(InputError, match=words):
        threshold(grouped(THREE, SIR, flows, {}))
