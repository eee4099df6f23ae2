"""Outputs with integrals that the solver cannot carry, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy.integrate import quad

import agesim

TIMES = np.array([0.0, 0.5, 2.0, 7.0, 20.0])


def outputs(write, *formulas, start="initial_density: 3 * exp(-a)", exit="rate: 0.5", more=""):
    """The compartment x has the inflow 2 + sin t."""
    path = write(
        f"compartments:\n  x:\n    aged: true\n    {start}",
        f"flows:\n  - {{to: x, flux: 2 + sin(t)}}\n  - from: x\n    {exit}",
        "outputs:\n" + "\n".join(f"  y{k}: {formula}" for k, formula in enumerate(formulas)),
        "simulation: {end: 20, every: 0.5, tolerance: 1e-8}",
        more,
    )
    run = agesim.load(path).run()
    return [run[f"trajectory/y{k}"][(2 * TIMES).astype(int)] for k in range(len(formulas))]


def density(t, a):
    return (2 + np.sin(t - a)) * np.exp(-a / 2) if a < t else 3 * np.exp(t / 2 - a)


def by_scipy(body, low=lambda t: 0.0, high=lambda t: 200.0, of=density):
    def at(t):
        inner = [t] if low(t) < t < high(t) else None
        return quad(lambda a: body(t, a, of(t, a)), low(t), high(t), points=inner, limit=400, epsrel=1e-11)[0]

    return pytest.approx([at(t) for t in TIMES], rel=1e-8)


@pytest.mark.parametrize(
    ("formula", "body"),
    [
        ("x(a)^2", lambda t, a, x: x**2),
        ("sqrt(x(a))", lambda t, a, x: np.sqrt(x)),
        ("x(a) * log(x(a))", lambda t, a, x: x * np.log(x)),
        ("x(a) / (1 + x(a))", lambda t, a, x: x / (1 + x)),
        ("min(x(a), 1)", lambda t, a, x: min(x, 1)),
        ("abs(x(a) - exp(-a))", lambda t, a, x: abs(x - np.exp(-a))),
        ("cos(a * t / 9) * x(a)", lambda t, a, x: np.cos(a * t / 9) * x),
        ("x(a) * x(a + 1)", lambda t, a, x: x * density(t, a + 1)),
        (
            "x(a)^2 * integral(exp(-s^2), s, 0, a)",
            lambda t, a, x: x**2 * quad(lambda s: np.exp(-s * s), 0, a)[0],
        ),
    ],
)
def test_any_body(write, formula, body):
    assert outputs(write, f"integral({formula})")[0] == by_scipy(body)


def test_limits_that_move(write):
    young, window = outputs(write, "integral(x(s), s, 0, t)", "integral(s * x(s), s, t / 2, t + 1)")
    assert young == by_scipy(lambda t, a, x: x, high=lambda t: t)
    assert window == by_scipy(lambda t, a, x: a * x, lambda t: t / 2, lambda t: t + 1)


def test_the_chance_of_being_older_than_another_is_a_half(write):
    (share,) = outputs(write, "integral(x(a) * integral(x(s), s, 0, a)) / x^2")
    assert share == pytest.approx(0.5, rel=1e-8)


def test_an_exit_rate_that_moves(write):
    def thinned(t, a):
        born = max(t - a, 0)
        return (2 + np.sin(born) if a < t else 3 * np.exp(t - a)) * np.exp(-(t * t - born * born) / 20)

    (squares,) = outputs(write, "integral(x(a)^2)", exit="rate: t / 10")
    assert squares == by_scipy(lambda t, a, x: x**2, of=thinned)


def test_a_narrow_cohort_far_out_is_not_missed(write):
    start = "initial_density: exp(-100 * (a - 300)^2)"
    (squares,) = outputs(write, "integral(x(s)^2, s, t, inf)", start=start)
    assert squares == pytest.approx(np.sqrt(np.pi / 200) * np.exp(-TIMES), rel=1e-8)


def test_the_logarithm_of_a_start_that_underflows(write):
    (found,) = outputs(
        write, "integral(exp(-(s - t) / 100) * log(x(s)), s, t, inf)", start="initial_density: exp(-a^2)"
    )
    assert found == pytest.approx(-2e6 - 50 * TIMES, rel=1e-8)


def test_a_weight_with_a_negative_argument(write):
    (found,) = outputs(write, "integral(x(s + 2)^2 * integral(exp(u / 9), u, 0, s), s, -2, inf)")
    assert found == by_scipy(lambda t, a, x: x**2 * 9 * np.expm1((a - 2) / 9))


def test_point_masses_count_where_the_body_is_linear(write):
    events = "events:\n  - {at: 2, to: x, count: 4}\n  - {at: 5, from: x, fraction: 0.25}"
    mixed, whole, head_count = outputs(
        write,
        "integral(cos(a * t) * x(a))",
        "integral(x(s), s, 0, t + 1)",
        "x",
        start="initial: 10",
        more=events,
    )

    def exact(t):
        def kept(born):
            return np.cos((t - born) * t) * np.exp((born - t) / 2) * (0.75 if born < 5 <= t else 1)

        spread = quad(lambda s: (2 + np.sin(s)) * kept(s), 0, t, points=[min(t, 5)], limit=400)[0]
        return spread + 10 * kept(0) + (t >= 2) * 4 * kept(2)

    assert mixed == pytest.approx([exact(t) for t in TIMES], rel=1e-7)
    assert whole == pytest.approx(head_count, rel=1e-8)


def test_point_masses_are_warned_of_where_it_is_not(write):
    with pytest.warns(agesim.AgesimWarning, match="leaves out those who entered it all at once"):
        (squares,) = outputs(write, "integral(x(a)^2)", start="initial: 10")
    assert squares == by_scipy(lambda t, a, x: x**2, high=lambda t: t)
