"""What must hold for whole families of models."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.optimize import brentq
from scipy.stats import poisson

from agesim.analysis.simulation.run import Simulation, simulate
from agesim.scenario.checked import count
from agesim.solver.integrator import Integrator
from tests.solver.support import assert_close, case_of, ode, run

SCENARIOS = Path(__file__).parents[2] / "scenarios"
PAPERS = sorted(SCENARIOS.glob("*.yaml"))


def erlang_model(seed):
    """S feeds a random network of aged compartments with Erlang stays. The population is closed."""
    random = np.random.default_rng(seed)
    size = int(random.integers(1, 5))
    shapes, rates = random.integers(1, 6, size), 10 ** random.uniform(-1, 0.7, size)
    shares, betas = random.dirichlet(np.ones(size + 1), size), 10 ** random.uniform(-1.5, 0.5, size)
    escape, seeds, season = random.uniform(0, 0.1), 10 ** random.uniform(-8, -1), random.uniform(0, 0.9)
    names = [*(f"x{k}" for k in range(size)), "S"]
    force = " + ".join(f"{beta} * {name}" for beta, name in zip(betas, names, strict=False))
    lines = ["compartments:", "  S: {initial: 1}"]
    lines += [f"  x{k}: {{aged: true, infected: true, initial: {seeds * (k == 0)}}}" for k in range(size)]
    lines += ["flows:", f"  - {{from: S, to: x0, rate: (1 + {season} * sin(t)) * ({force})}}"]
    for k in range(size):
        targets = ", ".join(f"{name}: {share}" for name, share in zip(names, shares[k], strict=True))
        stay = f"{{distribution: gamma, shape: {shapes[k]}, rate: {rates[k]}}}"
        lines.append(f"  - {{from: x{k}, to: {{{targets}}}, after: {stay}}}")
    lines.append(f"  - {{from: x0, to: S, rate: {escape} * {'S' if seed % 2 else 1}}}")
    firsts = np.append(0, np.cumsum(shapes))

    def change(t, y, _):
        stages, s = y[:-1], y[-1]
        onward = np.repeat(rates, shapes) * stages
        infections = (1 + season * np.sin(t)) * s * (np.repeat(betas, shapes) @ stages)
        escapes = escape * (s if seed % 2 else 1) * stages * (np.arange(len(stages)) < shapes[0])
        arrivals = np.append(0, onward)
        arrivals[firsts] = onward[firsts[1:] - 1] @ shares
        arrivals[0] += infections
        return arrivals + np.append(-onward - escapes, escapes.sum() - infections)

    def reference(times):
        start = np.zeros(firsts[-1] + 1)
        start[0], start[-1] = seeds, 1
        return dict(zip(names, np.add.reduceat(ode(change, start, times), firsts), strict=True))

    return "\n".join(lines) + "\nsimulation: {end: %s, every: %s}", reference


@pytest.mark.parametrize("seed", range(24))
def test_erlang_stages_agree_with_their_chain_of_odes(seed):
    text, reference = erlang_model(seed)
    tolerance = (1e-6, 1e-6, 1e-9)[seed % 3]
    found = run(text % (40, 0.25), tolerance)
    for name, wanted in reference(found.time).items():
        assert_close(found.counts[name], wanted, tolerance)
    assert_close(sum(found.counts.values()), sum(counts[0] for counts in found.counts.values()), tolerance)
    assert found.error_estimate <= tolerance


@pytest.mark.parametrize("seed", range(100, 106))
def test_values_depend_on_neither_spacing_nor_end(seed):
    text, _ = erlang_model(seed)
    dense, sparse = run(text % (10, 0.01)), run(text % (73.7, 2.5))
    for name, counts in dense.counts.items():
        assert_close(sparse.counts[name][:5], counts[::250])


@pytest.mark.parametrize("path", PAPERS, ids=lambda path: path.stem)
def test_a_paper_started_at_its_equilibrium_stays_there(path):
    model = yaml.safe_load(path.read_text(encoding="utf-8"))
    for name, entry in model["compartments"].items():
        start = (
            {"initial_density": f"endemic({name}(a))"}
            if entry.get("aged")
            else {"initial": f"endemic({name})"}
        )
        model["compartments"][name] = {
            key: entry[key] for key in ("aged", "infected") if key in entry
        } | start
    model["outputs"] = {f"ratio_{name}": f"{name} / endemic({name})" for name in model["compartments"]}
    for ratio in run(yaml.safe_dump(model), 1e-8).outputs.values():
        assert_close(ratio, 1, 1e-8)


@pytest.mark.parametrize("path", PAPERS, ids=lambda path: path.stem)
def test_a_paper_balances_its_population(path):
    model = yaml.safe_load(path.read_text(encoding="utf-8"))
    for flow in model["flows"]:
        if "from" not in flow or "to" not in flow:
            flow["name"] = "deaths" if "from" in flow else "births"
    found = run(yaml.safe_dump(model), 1e-9)
    everyone = sum(found.counts.values())
    assert_close(everyone + found.flow_totals["deaths"], everyone[0] + found.flow_totals["births"], 1e-9)


def test_the_error_falls_with_the_ninth_power_of_the_step():
    """On uniform steps, for i(t) = ∫₀⁴ (2 + cos(t − a)) da, read between the stages."""
    text = """
        compartments: {i: {aged: true, history: 2 + cos(t)}}
        flows: [{to: i, flux: 2 + cos(t) + 1e-300 * floor(t / %g)}, {from: i, after: 4}]
        simulation: {end: 96}
    """
    times, errors = np.linspace(0, 96, 4001), []
    for step in (2, 1):
        case = case_of(text % step)  # the floor makes the steps land, and the tolerance never shortens them
        solution = case.problem.solve(case.bindings, 96, 1e-3)
        assert solution.steps == 96 / step
        errors.append(
            np.abs(solution.values([count("i")], times)[0] - 8 - np.sin(times) + np.sin(times - 4)).max()
        )
    assert np.log2(errors[0] / errors[1]) == pytest.approx(9, rel=0.05)


def test_the_order_stays_nine_with_feedback_and_an_exit_that_depends_on_the_state(monkeypatch):
    """On uniform steps, by the root mean square, against the chain of two Erlang stages."""
    allow = Integrator._allow

    def only_steps_at_a_millionth(self, demand):  # the cohorts' own errors must not hide theirs
        allow(self, demand)
        self.stepper.leniency.within_steps = 1e-6 / self.stepper.timeline.tolerance
        self.stepper.proposed_step = 1.0

    monkeypatch.setattr(Integrator, "_allow", only_steps_at_a_millionth)
    text = """
        compartments: {S: {initial: 1}, i: {aged: true, initial: 0.3}}
        flows:
          - {to: S, flux: 0.3 + 0.24 * sin(t) + 1e-300 * floor(t / %g)}
          - {from: S, to: i, rate: 0.8 * i}
          - {from: i, after: {distribution: gamma, shape: 2, rate: 0.4}}
          - {from: i, rate: 0.5 * S}
        simulation: {end: 48}
    """

    def change(t, y, _):
        s, early, late = y
        infections, exit_rate = 0.8 * s * (early + late), 0.4 + 0.5 * s
        births = 0.3 + 0.24 * np.sin(t)
        return [births - infections, infections - exit_rate * early, 0.4 * early - exit_rate * late]

    times, errors = np.linspace(0, 24, 4001), []
    s, early, late = ode(change, [1, 0.3, 0], times, breaks=np.arange(1, 240) / 10)  # short steps, for digits
    for step in (0.75, 0.5):
        case = case_of(text % step)
        solution = case.problem.solve(case.bindings, 48, 1e-13)
        assert solution.steps == 48 / step
        errors.append(
            np.linalg.norm(solution.values([count("S"), count("i")], times) - [s, early + late], axis=1)
        )
    assert np.log(errors[0] / errors[1]) / np.log(0.75 / 0.5) == pytest.approx([9, 9], rel=0.05)


TROUGH = """
    compartments: {i: {aged: true, history: exp(-t)}}
    flows: [{to: i, flux: "i * where(t < 460, 1, 3)"}, {from: i, rate: 2}]
    simulation: {end: 900, every: 1}
"""


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-8, 1e-10])
def test_the_tolerance_is_met_through_two_hundred_decades(tolerance):
    found = run(TROUGH, tolerance)
    assert found.error_estimate <= tolerance
    assert_close(found.counts["i"], np.exp(np.abs(found.time - 460) - 460), tolerance)


def test_a_tolerance_below_the_rounding_of_all_steps_is_met_or_warned_of():
    found = run(TROUGH, 1e-11)
    error = np.abs(found.counts["i"] / np.exp(np.abs(found.time - 460) - 460) - 1).max()
    assert error <= 1e-10  # no worse than at the next looser tolerance
    assert error <= 1e-11 or "rounding may add up" in found.warnings[0].message


@pytest.mark.parametrize("force", ["1 - exp(-i)", "exp(i) - 1", "log(1 + i)", "(1 - 0.5^i) / log(2)"])
def test_a_saturating_force_keeps_the_digits_of_a_tiny_infection(force):
    found = run(f"""
        compartments: {{i: {{aged: true, initial: 1e-20}}}}
        flows: [{{to: i, flux: {force}}}, {{from: i, rate: 2}}]
        simulation: {{end: 100}}
    """)
    assert_close(found.counts["i"], 1e-20 * np.exp(-found.time))


def test_chaos_is_admitted_and_what_comes_before_is_right():
    text = """
        compartments: {x: {initial: 1.2}, past: {aged: true, history: 1.2}}
        flows:
          - {to: past, flux: x}
          - {from: past, after: 30}
          - {to: x, flux: 0.2 * past(30) / (1 + past(30)^10)}
          - {from: x, rate: 0.1}
        simulation: {end: 8000, every: 10}
    """  # the equation of Mackey and Glass
    found, other = simulate(case_of(text)), simulate(case_of(text.replace("8000", "8100")))
    assert 500 < found.trusted_until < 8000
    assert f"t = {found.trusted_until:.6g}" in found.warnings[-1].message
    trusted = np.flatnonzero(found.time < min(found.trusted_until, other.trusted_until))
    assert_close(found.counts["x"][trusted], other.counts["x"][trusted])


def test_the_peak_is_found_between_output_times():
    found = Simulation(
        case_of("""
        compartments: {S: {initial: 0.99}, i: {aged: true, infected: true, initial: 0.01}}
        flows: [{from: S, to: i, rate: i}, {from: i, rate: 0.25}]
        simulation: {end: 100, every: 50}
    """)
    )
    time, size = found.peak("i")
    assert_close(size, 1 - 0.25 * (1 + np.log(0.99 / 0.25)))
    assert_close(found.at("S", np.array([time])), 0.25)


def test_a_solve_does_not_depend_on_those_before_it():
    case = case_of((SCENARIOS.parent / "tests/cases/leaky-vaccine.yaml").read_text(encoding="utf-8"))
    first = Simulation(case).series("v")
    Simulation(case.with_values({"beta": 7}), 1e-8)
    assert (Simulation(case).series("v") == first).all()


def test_a_hundred_compartments_share_one_total():
    names = [f"x{k}" for k in range(100)]
    lines = ["definitions:", "  N: " + " + ".join(names), "compartments:"]
    lines += [f"  {name}: {{aged: true, initial: {2 * (name == 'x0')}}}" for name in names]
    lines += [
        "flows:",
        "  - {from: x0, to: x1, rate: N / 2}",
        "  - {from: x99, rate: (N - 2)^2}",
        *(f"  - {{from: x{k}, to: x{k + 1}, rate: 1}}" for k in range(1, 99)),
    ]
    lines += ["simulation: {end: 50, every: 10}"]
    found = run("\n".join(lines))
    assert_close(
        [found.counts[name] for name in names[:-1]], 2 * poisson.pmf(np.arange(99)[:, None], found.time)
    )


def test_a_rough_start_is_tightened_alone():
    """Each row of the table puts a kink into the inflow while the first cases are most of the infected."""
    ages = np.linspace(0, 20, 300)
    values = 0.3 * ages * np.exp(-ages / 3)
    table = "".join(f"{age},{value}\n" for age, value in zip(ages, values, strict=True))
    text = """
        definitions:
          beta(a): {table: beta.csv, x: 1, y: 2}
        compartments:
          S: {initial: 1}
          i: {aged: true, infected: true, initial: 1e-4}
        flows:
          - {from: S, to: i, rate: integral(beta(a) * i(a))}
          - {from: i, after: 20}
        simulation: {end: 200}
    """
    run = Simulation(case_of(text, {"beta.csv": table.encode()}))
    assert run.solution.demand.tight_until < run.end / 2
    r0 = ((values[1:] + values[:-1]) / 2) @ np.diff(ages)
    escaped = brentq(lambda left: np.log(left) + r0 * (1 + 1e-4 - left), 1e-6, 0.9, xtol=1e-15)
    assert run.final("S") == pytest.approx(escaped, rel=1e-6)
