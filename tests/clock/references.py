"""Independent answers for models on a clock, and the comparison of a run with them."""

import itertools
from textwrap import dedent

import numpy as np
from scipy.integrate import quad, solve_ivp

import agesim


def loaded(folder, text):
    path = folder / "model.yaml"
    path.write_text(dedent(text), encoding="utf-8")
    return agesim.load(path)


def integrated(body, low, high, breaks=()):
    edges = sorted({low, high, *(x for x in breaks if low < x < high)}) if low < high else []
    return sum(quad(body, *ends, epsabs=1e-13, epsrel=1e-12)[0] for ends in itertools.pairwise(edges))


def solved(change, start, times, breaks=(), jump=lambda t, y: y):
    """By variable and time. It restarts at each break, from what `jump` makes of the state."""
    edges, found = sorted({0, *breaks, times[-1]}), np.zeros((len(start), len(times)))
    for low, high in itertools.pairwise(edges):

        def inside(t, y, low=low, high=high):
            return change(np.clip(t, low + 1e-13, high - 1e-13), y)

        part = solve_ivp(inside, (low, high), start, "DOP853", rtol=1e-12, atol=1e-14, dense_output=True)
        if (here := (low <= times) & (times <= high)).any():
            found[:, here] = part.sol(times[here])
        start = jump(high, part.y[:, -1])
    return found


def gauss_nodes(low, high, count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


def error_of(run, **expected):
    """The largest, relative to each series' peak. A function is taken at each time."""
    errors = []
    for name, given in expected.items():
        values = np.array([given(t) for t in run.time]) if callable(given) else given
        errors.append(np.abs(run.trajectory[name] - values).max() / np.abs(values).max())
    return max(errors)


def assert_follows(run, **expected):
    """Within the default tolerance and within the run's own estimate, down to the reference's error."""
    error = error_of(run, **expected)
    assert error <= 1e-6
    assert error <= max(run.error_estimate, 1e-10)
