"""Characteristic roots against the eigenvalues of equivalent ODEs, closed forms, and runs."""

import math

import numpy as np
import pytest
import yaml
from pytest import approx
from scipy.integrate import simpson
from scipy.special import lambertw
from scipy.stats import weibull_min

from agesim.analysis.simulation.run import Simulation
from agesim.analysis.stability.verdicts import stability
from agesim.errors import ComputationError
from tests.analysis.models import (
    AGED,
    PLAIN,
    crowded_clinic,
    from_document,
    leaky_fixed_immunity,
    model,
    named,
    path_of,
)


def upper(roots, left):
    """As a report lists them."""
    roots = np.where(np.abs(roots.imag) < 1e-9, roots.real, roots)
    roots = roots[(roots.real > left) & (roots.imag >= 0)]
    return roots[np.argsort(-roots.real)]


@pytest.mark.parametrize("seed", range(8))
def test_erlang_stages_have_the_roots_of_their_chain(seed):
    """Immunity is leaky, so an exit depends on the state. Every second population is closed."""
    random = np.random.default_rng(seed)
    m, n = random.integers(1, 4), random.integers(1, 12)
    beta, leak, sick, immune = random.uniform([1, 0, 0.7, 2], [5, 0.3, 2, 20]).tolist()
    mu = seed % 2 * random.uniform(0.01, 0.1)
    flows = f"""to: S, flux: {mu}; from: [S, i, r], rate: {mu}; from: S, to: i, rate: {beta} * i / (1 + i);
        from: i, to: r, after: {{distribution: gamma, shape: {m}, scale: {sick / m}}};
        from: r, to: S, after: {{distribution: gamma, shape: {n}, scale: {immune / n}}};
        from: r, to: i, rate: {leak * beta} * i / (1 + i)"""
    report = stability(
        model("S: {initial: 0.9}, i: {aged: true, infected: true, initial: 0.1}, r: {aged: true}", flows)
    )

    def force(infected):
        return beta * infected / (1 + infected)

    def change(y):
        s, i, r = y[0], y[1 : 1 + m], y[1 + m :]
        f = force(i.sum())
        onward = np.concatenate([[f * s], i * m / sick, r * n / immune])
        rates = np.roll(onward, 1) - onward - mu * y
        rates[0] += mu
        rates[1] += leak * f * r.sum()
        rates[1 + m :] -= leak * f * r
        return rates

    assert len(report.equilibria) > 1 or report.r0 < 1
    for item in report.equilibria:
        i = (m / sick / (m / sick + mu)) ** np.arange(m)
        r = (n / immune / (n / immune + mu + leak * force(item.state["i"]))) ** np.arange(n)
        y = np.concatenate([[item.state["S"]], item.state["i"] * i / i.sum(), item.state["r"] * r / r.sum()])
        assert np.abs(change(y)).max() < 1e-12
        eigenvalues = np.linalg.eigvals([change(y + 1e-30j * row).imag * 1e30 for row in np.eye(len(y))])
        eigenvalues = eigenvalues[np.abs(eigenvalues) > 1e-10]
        assert item.roots == approx(upper(eigenvalues, item.searched_to), rel=1e-8)
        assert item.unstable_roots == (eigenvalues.real > 0).sum()
        assert item.stable == (eigenvalues.real < 0).all()


@pytest.mark.parametrize("gamma", [3, 10, 30, 3000])
def test_no_root_of_a_delay_equation_is_missed(gamma):
    """Nicholson's blowflies have λ + μ = c e^(−λ), which the branches of Lambert's function solve."""
    free, endemic = stability(named("blowflies", gamma=gamma)).equilibria
    for item, slope in ((free, gamma), (endemic, 2 * (1 - np.log(gamma / 2)))):
        exact = lambertw(slope * np.exp(2), np.arange(-600, 601)) - 2
        if item is endemic or gamma < 100:
            assert item.roots == approx(upper(exact, item.searched_to), rel=1e-9)
        assert item.unstable_roots == (exact.real > 0).sum()
    assert endemic.essential_edge == -2


@pytest.mark.parametrize("gap", [0, 1e-5, 1e-3, 1e-5j])
def test_nearly_double_roots(gap):
    """λ² + 0.1 R0 λ + 0.1 k (R0 − 1) has the roots −0.2 ± gap."""
    k = (0.04 - (gap**2).real) / 0.3
    flows = "to: S, flux: 0.1; from: S, rate: 0.1; from: S, to: I, rate: 4 * k * I; from: I, rate: k"
    roots = stability(model(f"S: {{}}, {PLAIN}", flows, k=k)).equilibria[1].roots
    assert roots == approx(upper(np.array([-0.2 + gap, -0.2 - gap], complex), -1), rel=1e-9)


def test_every_state_of_two_strains():
    flows = """to: S, flux: 1; from: [S, I, J], rate: 0.1; from: S, to: I, rate: 0.07 * I;
        from: [I, J], rate: 0.1; from: S, to: J, rate: 0.05 * J; from: I, to: J, rate: 0.02 * J"""
    found = stability(model(f"S: {{}}, {PLAIN}, J: {{infected: true}}", flows)).equilibria
    states = [[10, 0, 0], [4, 0, 3], [1 / 0.3, 5 / 3, 5 / 3], [1 / 0.35, 25 / 7, 0]]
    assert np.array([list(item.state.values()) for item in found]) == approx(np.array(states), rel=1e-10)
    assert [item.stable for item in found] == [False, False, True, False]


def test_zero_roots_of_a_closed_population_do_not_count():
    (free,) = stability(named("constant-rates", beta=0.1)).equilibria
    assert free.stable
    assert free.roots == approx(np.roots([1, 1 / 3 + 0.2, (0.2 - 0.1) / 3]).max(), rel=1e-10)


def test_everybody_ends_infected_if_nobody_recovers():
    found = stability(model(f"S: {{initial: 9}}, {PLAIN}", "from: S, to: I, rate: 0.1 * I")).equilibria
    assert [(item.state["I"], item.stable, item.rate) for item in found] == [
        (0, False, approx(0.9)),
        (10, True, -1),
    ]


@pytest.mark.parametrize(
    ("leaving", "edge"),
    [
        ("after: {distribution: gamma, shape: 2.5, scale: 2}", -0.5),
        ("after: {distribution: weibull, shape: 2, scale: 5}", -np.inf),
        ("after: {distribution: lognormal, mean: 5, sd: 2}", 0),
        ("rate: 0.2 + 0.1 * sin(a)", -0.2),
        ("rate: 0.1 + 0.3 * (a < 7)", -0.1),
    ],
)
def test_essential_edge(leaving, edge):
    case = model(f"S: {{initial: 9}}, {AGED}", f"from: S, to: i, rate: 0.1 * i; from: i, to: S, {leaving}")
    free, endemic = stability(case).equilibria
    assert (free.essential_edge, free.stable, endemic.stable) == (approx(edge, rel=1e-8), False, True)


def test_a_loop_of_fixed_stays_has_a_chain_of_roots():
    flows = """to: S, flux: 1; from: S, rate: 0.1; from: S, to: I, rate: 0.01 * I; from: I, rate: 1;
        from: p, to: {p: again, S: 1 - again}, after: 5"""
    case = model(f"S: {{}}, {PLAIN}, p: {{aged: true, history: 1}}", flows, again=0.5)
    (free,) = stability(case).equilibria
    assert (free.stable, free.rate) == (True, approx(-0.1))
    assert free.searched_to == approx(np.log(0.5) / 5, rel=0.02)
    with pytest.raises(ComputationError, match="cannot be decided"):
        stability(case.with_values({"again": 1}))


def shipped(name):
    return yaml.safe_load(path_of(name).read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("document", "watched", "window"),
    [
        (shipped("leaky-vaccine"), "I", (120, 240)),
        (shipped("sir-protection-phase"), "I", (25, 70)),
        (shipped("sveir-vaccination-age"), "i", (100, 250)),
        (leaky_fixed_immunity(), "I", (15, 30)),
        (crowded_clinic(), "i", (20, 50)),
    ],
)
def test_a_small_disturbance_fades_by_the_leading_oscillation(document, watched, window):
    document = {key: value for key, value in document.items() if key not in ("lyapunov", "outputs")}
    for name, item in document["compartments"].items():
        kept = {key: value for key, value in item.items() if key in ("aged", "infected")}
        start = (
            {"initial_density": f"endemic({name}(a))"}
            if item.get("aged")
            else {"initial": f"endemic({name})"}
        )
        document["compartments"][name] = kept | start
    document["compartments"]["S"]["initial"] = "1.0001 * endemic(S)"
    case = from_document(document | {"simulation": {"end": window[1]}})
    endemic, times = stability(case).equilibria[1], np.linspace(*window, 13)
    gap = Simulation(case, tolerance=1e-11).at(watched, times) - endemic.state[watched]
    # Prony's method: samples of three modes obey a recurrence whose roots are their factors per step.
    recurrence = np.linalg.lstsq(np.column_stack([gap[2:-1], gap[1:-2], gap[:-3]]), gap[3:])[0]
    modes = np.log(np.roots([1, *-recurrence]).astype(complex)) / (times[1] - times[0])
    root = endemic.roots[endemic.roots.imag > 0][0]
    assert np.abs(modes - root).min() < 1e-3 * abs(root)


def test_a_chain_of_roots_without_an_essential_edge():
    """With Weibull immunity, λ + I (1 − ĝ(λ)) / λ + I = 0, where ĝ transforms the density of the stay."""
    flows = """from: S, to: I, rate: I; from: I, to: r, rate: 1;
        from: r, to: S, after: {distribution: weibull, shape: 2.1, scale: 9}"""
    endemic = stability(model(f"S: {{initial: 9}}, {PLAIN}, r: {{aged: true}}", flows)).equilibria[1]
    infected, stay = 9 / (1 + 9 * math.gamma(1 + 1 / 2.1)), weibull_min(2.1, scale=9)
    ages = np.linspace(0, 12, 4001) ** 2
    assert len(endemic.roots) >= 3
    for root in endemic.roots:
        kept = simpson(2 * np.sqrt(ages) * stay.sf(ages) * np.exp(-root * ages), x=np.sqrt(ages))
        assert infected * kept == approx(-root - infected, rel=1e-7)
