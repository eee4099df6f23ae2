"""The trapezoid rule on the characteristic grid, where age and time share one step.

A density is inflow times survival, x(t, a) = B(t − a) π(a), so with the kernel k = w π

    ∫ w x da = ∫₀ᵗ k(a) B(t − a) da  +  ∫₀^∞ k(t + a) x(0, a) / π(a) da,

the history's part and the initial cohort's. Each has its own trapezoid sum, so the jump of the
density along a = t falls on an end point. With the kernels' switch points on the grid as well, the
error expands in even powers of the step.
"""

from typing import NamedTuple

import numpy as np

from .compiled import compiled, inlined

# Kernels and histories are padded with zeros to whole blocks, so that the unrolled vector loop of
# a history sum leaves no scalar remainder.
BLOCK = 32


class Grid(NamedTuple):
    """`steps` steps, sampled every `stride`; tails below `negligible` times their peak are dropped."""

    step: float
    steps: int
    stride: int
    negligible: float


class Kernel(NamedTuple):
    """Trapezoid weights: `newest` at age 0, and `weights` from `reach` steps of age downwards."""

    newest: float
    weights: np.ndarray
    reach: int


@inlined
def dot(x, x_start, y, y_start, count):
    # Unsigned indices spare the test for negative ones, which would prevent vectorising.
    i, j = np.uint64(x_start), np.uint64(y_start)
    total = 0.0
    for k in range(np.uint64(max(count, 0))):
        total += x[i + k] * y[j + k]
    return total


@compiled
def ages_to(oldest, grid):
    return grid.step * np.arange(round(oldest / grid.step) + 1)


@compiled
def lifetime(decay, grid):
    """The age at which exp(−decay a) becomes negligible."""
    return -np.log(grid.negligible) / decay


@compiled
def make_kernel(values, grid):
    """The weights of a kernel tabulated from age 0, without its leading zeros and negligible tail."""
    floor = grid.negligible * values.max()
    first, last = 1, min(values.size - 1, grid.steps)
    while values[first] == 0:
        first += 1
    while values[last] < floor:
        last -= 1
    weights = np.zeros(((last - first) // BLOCK + 1) * BLOCK)
    reach = first + weights.size - 1
    for age in range(first, last + 1):
        weights[reach - age] = grid.step * values[age]
    return Kernel(grid.step / 2 * values[0], weights, reach)


@compiled
def make_history(first_inflow, grid):
    """Room for an inflow at every step. The first is an end point of every sum, so it is halved."""
    history = np.zeros(BLOCK + grid.steps + 1)
    history[BLOCK] = first_inflow / 2
    return history


@inlined
def record(history, n, inflow):
    history[BLOCK + n] = inflow


@inlined
def history_sum(kernel, history, n):
    """The history's part at step n, less the term `kernel.newest` times the inflow at n itself."""
    start = max(kernel.reach - n, 0) // BLOCK * BLOCK
    return dot(kernel.weights, start, history, BLOCK + n - kernel.reach + start, kernel.weights.size - start)


@compiled
def exponential_cohort(height, decay, survival, grid):
    """Trapezoid weights times x(0, a) / π(a), for the initial density height · exp(−decay a)."""
    cohort = np.empty(min(survival.size, round(lifetime(decay, grid) / grid.step)))
    weight, ratio = grid.step * height, np.exp(-decay * grid.step)
    for age in range(cohort.size):
        cohort[age] = weight / survival[age]
        weight *= ratio
    cohort[0] /= 2
    return cohort


@inlined
def cohort_sum(values, cohort, n):
    return dot(values, n, cohort, 0, min(cohort.size, values.size - n))


@compiled
def cohort_sums(values, cohort, grid):
    """The initial cohort's part at every step, zero once it has died away."""
    sums = np.zeros(grid.steps + 1)
    peak = 0.0
    for n in range(min(sums.size, values.size)):
        sums[n] = cohort_sum(values, cohort, n)
        peak = max(peak, sums[n])
        if sums[n] < grid.negligible * peak:
            break
    return sums


@compiled
def head_counts(survival, cohort, history, grid):
    """∫ x da at the sample times only, for a head count that the dynamics do not need."""
    kernel = make_kernel(survival, grid)
    counts = np.empty(grid.steps // grid.stride + 1)
    counts[0] = cohort_sum(survival, cohort, 0)
    for sample in range(1, counts.size):
        n = sample * grid.stride
        born = history_sum(kernel, history, n) + kernel.newest * history[BLOCK + n]
        counts[sample] = born + cohort_sum(survival, cohort, n)
    return counts


@compiled
def sampled(series, grid):
    return series[:: grid.stride].copy()


@inlined
def positive_root(a, b, c):
    """The root x > 0 of a x² + b x = c, for a, c > 0, in the form that does not cancel when b > 0."""
    return 2 * c / (b + np.sqrt(b * b + 4 * a * c))
