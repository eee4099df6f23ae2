"""Properties of random models in groups. For more seeds: `python -m tests.groups.properties FIRST LAST`."""

import random
import signal
import sys
import time
from itertools import product

import numpy as np

from agesim.analysis.simulation.run import simulate
from agesim.analysis.threshold.summary import threshold
from tests.analysis.models import from_document
from tests.groups.random_models import RandomModel

# Each of two runs may be off by the tolerance of 1e-6; rates and densities are held to it as a whole.
RUN_TOLERANCE = 2e-6
THRESHOLD_TOLERANCE = 1e-8
MOST_SECONDS = 10  # of CPU time, for one seed from the command line


def run_arrays(scenario):
    """Trajectories and profiles, by their kind and name."""
    run = simulate(from_document(scenario))
    assert run.trusted_until is None
    flows = {f"{name}_rate": values for name, values in run.flow_rates.items()}
    flows |= {f"{name}_total": values for name, values in run.flow_totals.items()}
    arrays = {("trajectory", name): values for name, values in (run.counts | run.outputs | flows).items()}
    for name, profile in run.profiles.items():
        arrays["density", name], arrays["hazard", name] = profile.density.copy(), profile.hazard
        arrays["density", name][0, 0] = 0  # where the start meets the inflow, either value is right
        arrays["point mass", name] = profile.mass.sum(axis=1)
    return arrays


def threshold_arrays(scenario):
    found = threshold(from_document(scenario))
    arrays = {("threshold", name): np.array(getattr(found, name), float) for name in ("r0", "growth_rate")}
    for kind in ("disease_free", "endemic"):
        counts = state.counts if (state := getattr(found, kind)) else {}
        arrays |= {(kind, name): np.asarray(counts[name]) for name in counts if not name.startswith("D")}
    return arrays


def gathered(arrays, forms):
    """With the cells of each scalar name along the last axes; 0 where no flow exists."""
    whole = {}
    for (kind, name), values in arrays.items():
        words = name.split("_")
        stem = "_".join(word for word in words if not word.isdigit())
        shape = tuple(forms.size(axis) for axis in forms.axes.get(stem, ()))
        cell = tuple(int(word) for word in words if word.isdigit())
        whole.setdefault((kind, stem), np.zeros(values.shape + shape))[(..., *cell)] = values
    return whole


def assert_same(found, expected, tolerance):
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        scale = np.max(abs(values), initial=1e-6, where=np.isfinite(values))
        np.testing.assert_allclose(found[key], values, rtol=0, atol=tolerance * scale, err_msg=str(key))


def equals_scalar_form(seed, arrays, tolerance):
    model = RandomModel(seed)
    with_indices, as_scalars = model.scenarios()
    found = arrays(with_indices)
    expected = arrays(as_scalars)
    assert_same(found, gathered(expected, model.forms), tolerance)


def identical_groups_equal_one(seed, arrays, tolerance):
    model = RandomModel(seed, alike=True)
    single = RandomModel(seed, alike=True, orders={axis: [0] for axis in model.axes})
    found = arrays(model.scenarios()[0])
    expected = gathered(arrays(single.scenarios()[1]), single.forms)
    if ("trajectory", "D") in expected:
        pooled = [size for axis, size in model.sizes.items() if axis not in model.forms.axes["D"]]
        expected["trajectory", "D"] *= np.prod(pooled)
    assert_same(found, {key: np.broadcast_to(expected[key], found[key].shape) for key in expected}, tolerance)


def order_of_labels_changes_nothing(seed, arrays, tolerance):
    model = RandomModel(seed, ordered=False)
    draw = random.Random(seed)
    orders = {axis: [*draw.sample(range(1, size), size - 1), 0] for axis, size in model.sizes.items()}
    shuffled = RandomModel(seed, ordered=False, orders=orders)
    found = arrays(shuffled.scenarios()[0])
    expected = arrays(model.scenarios()[0])
    for (kind, name), values in expected.items():
        cells = np.ix_(*(orders[axis.rstrip("'")] for axis in model.forms.axes.get(name, ())))
        expected[kind, name] = values[(..., *cells)]
    assert_same(found, expected, tolerance)


PROPERTIES = [equals_scalar_form, identical_groups_equal_one, order_of_labels_changes_nothing]
SUBJECTS = {"run": (run_arrays, RUN_TOLERANCE), "r0": (threshold_arrays, THRESHOLD_TOLERANCE)}


def main(first, last, *subjects):
    """Each seed tries one property, and every other one the first.

    Not every failure is a fault: travel one way can empty a group, and then `r0` rightly refuses.
    """
    signal.signal(signal.SIGPROF, _give_up)
    failures = 0
    for seed, subject in product(range(int(first), int(last) + 1), subjects or SUBJECTS):
        holds, start, verdict = PROPERTIES[max(seed % 4 - 1, 0)], time.process_time(), "holds"
        signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
        try:
            holds(seed, *SUBJECTS[subject])
        except Exception as fault:
            failures, verdict = failures + 1, " ".join(f"{type(fault).__name__}: {fault}".split())[:300]
        signal.setitimer(signal.ITIMER_PROF, 0)
        print(
            f"{seed} {subject} {holds.__name__} ({time.process_time() - start:.1f} s): {verdict}", flush=True
        )
    return failures > 0


def _give_up(*_):
    raise TimeoutError(f"not done in {MOST_SECONDS} s")


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
