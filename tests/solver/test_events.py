import numpy as np
import pytest

from tests.solver.support import assert_close, ode, run


@pytest.mark.parametrize("coupling", [0, 0.3])
def test_events_into_and_out_of_both_kinds_of_compartment(coupling):
    found = run(f"""
        compartments:
          S: {{initial: 5}}
          v: {{aged: true, initial_density: exp(-a / 2)}}
          Q: {{}}
        flows:
          - {{from: S, to: v, rate: 0.1}}
          - {{from: v, to: S, after: {{distribution: gamma, shape: 2, scale: 2}}}}
          - {{from: v, to: Q, rate: {coupling} * S}}
        events:
          - {{at: 1.5, every: 3, until: 10.5, from: S, to: {{v: 0.75, Q: 0.25}}, fraction: 0.4}}
          - {{at: [2, 4.5, 12], from: v, to: Q, fraction: 0.3}}
          - {{at: 6.1, from: v, to: S, count: v / 2}}
          - {{at: 9, to: v, count: 2}}
          - {{at: 9, from: Q, count: 0.1}}
        simulation: {{end: 12, every: 0.5, profiles: {{every: 4, age_step: 0.002, max_age: 70}}}}
    """)

    def change(t, y, _):
        s, first, second, _ = y
        force = coupling * s
        return [
            second / 2 - 0.1 * s,
            0.1 * s - (0.5 + force) * first,
            first / 2 - (0.5 + force) * second,
            force * (first + second),
        ]

    def jump(time, y):
        s, first, second, q = y
        if time in (1.5, 4.5, 7.5, 10.5):
            s, first, q = 0.6 * s, first + 0.3 * s, q + 0.1 * s
        if time in (2, 4.5, 12):
            first, second, q = 0.7 * first, 0.7 * second, q + 0.3 * (first + second)
        if time == 6.1:
            s, first, second = s + (first + second) / 2, first / 2, second / 2
        return (s, first + 2, second, q - 0.1) if time == 9 else (s, first, second, q)

    # Of those aged a, the share 1 / (1 + a/2) is still in the first of the two stages.
    in_first = 2 * 0.5963473623231940743  # e E1(1), Gompertz's constant
    s, first, second, q = ode(
        change, [5, in_first, 2 - in_first, 0], found.time, [1.5, 2, 4.5, 6.1, 7.5, 9, 10.5, 12], jump
    )
    assert_close([found.counts[name] for name in "SvQ"], [s, first + second, q])
    profile = found.profiles["v"]
    assert_close(
        np.trapezoid(profile.density, profile.age) + profile.mass.sum(axis=1), (first + second)[::8], 1e-3
    )


def test_an_event_can_empty_an_aged_compartment_before_its_fixed_stay_ends():
    found = run("""
        compartments: {x: {aged: true, initial: 1}, out: {}}
        flows: [{to: x, flux: 1}, {from: x, to: out, after: 4}]
        events: [{at: 3, from: x, fraction: 1}]
        simulation: {end: 10, every: 1}
    """)
    assert_close(found.counts["x"], [1, 2, 3, 0, 1, 2, 3, 4, 4, 4, 4])
    assert_close(found.counts["out"], np.maximum(found.time - 7, 0))


def test_an_event_at_the_start_counts_and_one_after_the_end_does_not():
    found = run("""
        compartments: {S: {initial: 8}, x: {aged: true}}
        flows: [{from: x, after: 1}]
        events: [{at: [0, 5], from: S, to: x, fraction: 0.25}, {at: 0.1, every: 0.1, to: S, count: 1}]
        simulation: {end: 3, every: 0.1}
    """)
    assert_close(found.counts["S"], 6 + np.arange(31))
    assert_close(found.counts["x"], 2 * (np.arange(31) < 10))


def test_a_seed_by_event_starts_an_epidemic_on_time():
    text = """
        compartments: {S: {initial: 1}, i: {aged: true, infected: true}}
        flows: [{from: S, to: i, rate: i}, {from: i, after: {distribution: gamma, shape: 1.5, scale: 2}}]
        events: [{at: %g, to: i, count: 1e-9}]
        simulation: {end: %g, every: 1}
    """
    early, late = run(text % (0, 60)), run(text % (500, 560))
    assert not late.counts["i"][:500].any()
    assert_close(late.counts["i"][500:], early.counts["i"])
