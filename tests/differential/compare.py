"""agesim against SciPy on random models: `python -m tests.differential.compare FIRST_SEED COUNT`."""

import multiprocessing
import sys
import traceback
from collections import Counter

import numpy as np

from agesim.analysis.simulation.run import Simulation
from agesim.analysis.stability.verdicts import stability
from agesim.analysis.threshold.summary import threshold
from agesim.solver.demand import Seen
from tests.differential.models import random_model
from tests.differential.reference import Chain, TooHard
from tests.solver.support import case_of

ON_A_SWITCH, NONE_HOLDS = "held where a rate jumps", "every equilibrium found can be invaded"


def compare(seed):
    """Raises `AssertionError` where they differ. Returns what could be compared."""
    model = random_model(seed)
    chain, case = Chain(model), case_of(model.scenario())
    found, equilibria = threshold(case), stability(case).equilibria
    checks = (_disease_free(chain, found), _long_run(chain, found, equilibria), _trajectory(chain, case))
    return Counter([*checks, *(_equilibrium(chain, item) for item in equilibria[1:])])


def _is_close(got, wanted, tolerance):
    return all(np.isclose(got[name], wanted[name], rtol=tolerance, atol=0) for name in wanted)


def _disease_free(chain, found):
    settled = chain.settled(chain.start * ~chain.infected, moving=~chain.infected)
    if not settled or not settled[0].any():
        return "no reference for the disease-free state"
    wanted = chain.counts(settled[0])
    assert _is_close(found.disease_free.counts, wanted, 1e-8), (found.disease_free.counts, wanted)
    assert np.isclose(found.r0, r0 := chain.r0(settled[0]), rtol=1e-8, atol=0), (found.r0, r0)
    return "disease-free states and R0"


def _long_run(chain, found, equilibria):
    messages = [warning.message for warning in found.warnings]
    settled = chain.settled(chain.start)
    if not settled or not settled[0].any():
        messages = [text for text in messages if NONE_HOLDS not in text]
    assert all(ON_A_SWITCH in text and chain.model.switch for text in messages), messages
    if not settled:
        return "long runs that do not settle"
    y, over = settled
    if over is None:
        assert messages, "the run rests on the switch, and no warning says so"
        return "long runs that rest on a switch"
    if not y[chain.infected].any():
        return "long runs that lose the infection"
    wanted = chain.counts(y)
    reached = [item for item in equilibria if _is_close(item.state, wanted, 1e-7)]
    assert len(reached) == 1, (wanted, [item.state for item in equilibria])
    if [item for item in equilibria if item.stable] == reached:
        assert found.endemic and found.endemic.counts == reached[0].state, (found.endemic, wanted)
    return "long runs that reach an endemic state"


def _equilibrium(chain, item):
    guess = chain.spread(item.state)
    y = chain.polished(guess, over := chain.side(guess))
    if y is None and chain.model.stays:
        return "no reference for an endemic state"
    assert y is not None and _is_close(item.state, chain.counts(y), 1e-8), (item.state, y)
    # A kept total has the root 0.
    rightmost, blur = np.linalg.eigvals(chain.jacobian(y, over)).real.max(), 1e-6 * chain.model.slowest
    assert rightmost < blur if item.stable else rightmost > -blur, (item.state, item.stable, rightmost)
    return "endemic states and their stability"


def _trajectory(chain, case):
    run, only_end = Simulation(case), Simulation(case, seen=Seen.END)
    try:
        states, _ = chain.run(chain.start, run.time[1:], 1e-12)
    except TooHard:
        return "no reference for the trajectory"
    assert run.trusted_until is None, run.warnings
    for name, wanted in chain.counts(states.T).items():
        floor = 0.0 if chain.start[chain.first[name]] else 1e-20 * chain.start.max()
        np.testing.assert_allclose(run.series(name)[1:], wanted, 1e-6, floor + 1e-140, err_msg=name)
        np.testing.assert_allclose(only_end.final(name), wanted[-1], 1e-6, floor + 1e-140, err_msg=name)
    return "trajectories"


def _outcome(seed):
    try:
        return compare(seed)
    except Exception:
        print(f"seed {seed} ({random_model(seed).kind}): {traceback.format_exc(limit=-1)}", flush=True)
        return Counter(["models that differ"])


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    with multiprocessing.Pool() as pool:
        tally = sum(pool.imap_unordered(_outcome, range(first, first + count)), Counter())
    print(*(f"{number:6,} {what}" for what, number in sorted(tally.items())), sep="\n")
    sys.exit("models that differ" in tally)
