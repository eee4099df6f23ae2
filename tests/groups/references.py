"""References for models in groups: chains of ODEs solved by SciPy, and the final-size equation."""

import numpy as np
import yaml
from scipy.integrate import solve_ivp

from agesim.analysis.simulation.run import simulate
from tests.analysis.models import from_document


def case_from(text, **arrays):
    """`arrays` fill in the parameters that the text leaves empty."""
    document = yaml.safe_load(text)
    for heading, value in document.get("parameters", {}).items():
        if value is None:
            document["parameters"][heading] = np.asarray(arrays[heading.partition("[")[0]]).tolist()
    return from_document(document)


def run_of(text, **arrays):
    run = simulate(case_from(text, **arrays))
    assert run.trusted_until is None
    return run


def solve(slopes, start, span, *, method="DOP853", atol=1e-30, **options):
    """`slopes(t, y)` takes and gives arrays of the shape of `start`."""

    def flat(t, y):
        return np.ravel(slopes(t, y.reshape(np.shape(start))))

    found = solve_ivp(flat, span, np.ravel(start).astype(float), method, rtol=1e-11, atol=atol, **options)
    assert found.success, found.message
    return found


def chain(slopes, start, times, **options):
    """By stage, time and group."""
    found = solve(slopes, start, (times[0], times[-1]), t_eval=times, **options)
    return np.moveaxis(found.y.reshape(*np.shape(start), -1), -1, 1)


def stages(inflow, y, rate):
    """The slopes of an Erlang chain."""
    return np.concatenate([[inflow], rate * y[:-1]]) - rate * y


def escaped(pressure, susceptible, seeds):
    """S = S₀ exp(-K (seeds + S₀ - S)), where K is the force of infection over one case's whole illness."""
    left = 0 * susceptible
    for _ in range(2000):
        left = susceptible * np.exp(-pressure @ (seeds + susceptible - left))
    return left


def assert_close(found, expected, floor=0.0):
    """To the tolerance of a run; `floor` is the share of the largest value below which it is absolute."""
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6 * floor * np.max(np.abs(expected)))
