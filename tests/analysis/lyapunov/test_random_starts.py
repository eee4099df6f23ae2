"""Random starts, and the counterexamples that they give."""

from pathlib import Path

import pytest

import agesim

NAIVE = "endemic: (S - endemic(S))^2 + integral((i(a) - endemic(i(a)))^2)"


def test_persistence_and_approach(constant_rates):
    starts = agesim.load(constant_rates()).lyapunov(starts=5, seed=3).report()["starts"]
    assert (starts["count"], starts["failed"], starts["rising"], starts["all_approach"]) == (5, 0, 0, True)
    assert starts["lowest_late_infected"] == pytest.approx(2 / 15, rel=0.01)
    assert len({run["state"]["i"] for run in starts["runs"]}) == 5


def test_the_seed_decides_and_more_starts_only_add(constant_rates):
    model = agesim.load(constant_rates())
    two, three, other = (
        model.lyapunov(starts=starts, seed=seed)["lyapunov/starts/state"].tolist()
        for starts, seed in [(2, 1), (3, 1), (2, 2)]
    )
    assert two == three[:2] != other


def test_a_counterexample_runs_and_shows_the_same_rise(cli, constant_rates):
    path = constant_rates(NAIVE)
    found = cli("lyapunov", path, "--starts", 4, "--set", "beta=4 * (gamma + mu)", "--json").json
    again = cli("lyapunov", found["counterexample"], "--json").json
    assert found["counterexample"] == "model-counterexample.yaml"
    assert again["r0"] == pytest.approx(4)
    assert again["rise"] == pytest.approx(max(run["rise"] for run in found["starts"]["runs"]), rel=1e-8)
    assert again["rise"] > 0


def test_no_file_is_lost_to_a_counterexample(cli, constant_rates):
    path, mine = constant_rates(NAIVE), Path("model-counterexample.yaml")
    mine.write_text("mine")
    for _ in range(2):
        assert (
            cli("lyapunov", path, "--starts", 4, "--json").json["counterexample"]
            == "model-counterexample-2.yaml"
        )
    assert cli("lyapunov", path, "--starts", 4, "--counterexample", mine).status == 2
    assert mine.read_text() == "mine"
    for seed in range(2):
        assert cli("lyapunov", path, "--starts", 4, "--seed", seed, "--counterexample", "c.yaml").status == 0
    assert "seed 1" in Path("c.yaml").read_text()


def test_a_second_attractor_is_a_counterexample(cli, write):
    """R0 is 0.5, but many cases infect more readily, so there is a stable endemic state too."""
    path = write("""
        compartments:
          S: {initial: 0.999}
          I: {infected: true, initial: 0.001}
        flows:
          - {from: S, to: I, rate: 0.5 * I + 20 * I^2}
          - {from: I, to: S, rate: 1}
        lyapunov: {disease_free: I}
        simulation: {end: 30}
    """)
    found = cli("lyapunov", path, "--starts", 12, "--json").json
    assert (found["rise"], found["non_increasing"], found["starts"]["all_approach"]) == (0, False, False)
    unstable = (19.5 - (19.5**2 - 40) ** 0.5) / 40
    runs = found["starts"]["runs"]
    assert {run["approaches"] for run in runs} == {True, False}
    for run in runs:
        assert sum(run["state"].values()) == pytest.approx(1)  # a closed population keeps its total
        assert run["approaches"] == (run["state"]["I"] < unstable)


def test_a_counterexample_takes_its_table_along(cli, write, tmp_path):
    (tmp_path / "b.csv").write_text("age,2\n0,1\n3,2\n")
    path = write("""
        Definitions:
          b(a): {table: b.csv, x: age, y: "2"}
        Compartments:
          µ: {Initial: 0.9}
          i: {<<: {aged: yes}, infected: true, Initial: 0.1}
          no:
        flows:
          - {to: µ, flux: 0.1}
          - {from: µ, to: i, rate: "integral(b(a) * i(a)) * min(1, 2)"}
          - {from: i, to: no, rate: 0.4}
          - {from: [µ, i, no], rate: 0.1}
        lyapunov: {endemic: i}
        Simulation: {End: 50, Tolerance: 1e-7}
    """)
    (tmp_path / "out").mkdir()
    found = cli("lyapunov", path, "--starts", 3, "--counterexample", "out/c.yaml", "--json").json
    assert cli("r0", "out/c.yaml", "--json").json["r0"] == pytest.approx(found["r0"], rel=1e-12)
