"""Events that wait for a condition, against closed forms."""

import numpy as np
import pytest

from agesim.errors import ComputationError, InputError
from tests.solver.support import assert_close, run


def growing(events, start=1):
    """X doubles in each unit of time."""
    return run(f"""
        compartments: {{X: {{initial: {start}}}, N: {{}}}}
        flows: [{{to: X, flux: log(2) * X}}]
        events: {events}
        simulation: {{end: 9.9, every: 0.3}}
    """)


def test_an_event_happens_each_time_its_condition_becomes_true():
    found = growing("[{when: X > 10, from: X, fraction: 0.75}, {when: X > 10, to: N, count: 1}]")
    culls = np.maximum(np.ceil((found.time - np.log2(10)) / 2), 0)
    assert_close(found.counts["X"], 2**found.time / 4**culls)
    assert_close(found.counts["N"], culls)


def test_a_condition_that_is_true_at_the_start_and_stays_so():
    found = growing("[{when: X >= 1, to: N, count: X}]", start=3)
    assert_close(found.counts["N"], 3)


def test_until_ends_the_watch():
    assert_close(growing("[{when: X > 10, until: 6, from: X, fraction: 0.75}]").counts["X"][-1], 2**9.9 / 16)


@pytest.mark.parametrize(
    ("condition", "times"),
    [
        ("X > 5 and t > 4", [4]),
        ("X > 20 and t > 4", [np.log2(20)]),
        ("X > 100 or 1 < t < 1.001", [1, np.log2(100)]),
        ("not X < 5", [np.log2(5)]),
        ("sin(t) < 0", [np.pi, 3 * np.pi]),
        ("X > 1e4", []),
    ],
)
def test_conditions_of_time_and_the_state(condition, times):
    found = growing(f"[{{when: {condition}, to: N, count: X}}]")
    assert_close(found.counts["N"][-1], np.exp2(times).sum())


def test_one_event_can_set_off_another():
    found = growing("[{when: N > 0, from: X, fraction: 0.5}, {at: 2, to: N, count: 1}]")
    assert_close(found.counts["X"], 2 ** (found.time - (found.time >= 2)))


def test_a_ward_that_is_emptied_into_a_fixed_stay_whenever_it_is_full():
    found = run("""
        compartments: {w: {aged: true}, q: {aged: true}, R: {}}
        flows: [{to: w, flux: 2}, {from: q, to: R, after: 1.3}]
        events: [{when: integral(a * w(a)) > 4, from: w, to: q, fraction: 1}]
        simulation: {end: 9, every: 0.45}
    """)
    assert_close(found.counts["w"], 2 * (found.time % 2))
    assert_close(found.counts["R"], 4 * np.maximum((found.time - 1.3) // 2, 0))


def test_two_events_that_undo_each_other_at_one_level_are_refused():
    with pytest.raises(ComputationError, match="again and again"):
        run("""
            compartments: {X: {initial: 1}, open: {initial: 1}}
            flows: [{to: X, flux: open}, {from: X, rate: 0.1}]
            events: [{when: X > 2, from: open, fraction: 1}, {when: X < 2, to: open, count: 1 - open}]
            simulation: {end: 9}
        """)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("when: X", "needs a condition"),
        ("when: X == 4", "to equal another"),
        ("when: X > 4, every: 1", "no `every`"),
        ("when: X > 4, at: 1", "`at`"),
    ],
)
def test_what_is_no_condition_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        growing(f"[{{{keys}, to: N, count: 1}}]")
