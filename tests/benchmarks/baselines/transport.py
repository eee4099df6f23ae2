"""Upwind differences in age with Euler steps in time, for ∂x/∂t + ∂x/∂a = −m(a) x.

Age and time share one step, the largest stable choice and the one without numerical diffusion:

    x[n+1, j+1] = (1 − step · m[j]) x[n, j],     x[n+1, 0] = the inflow at step n.

Integrals over age use the rectangle rule. The method is that of Chekroun, Frioui, Kuniya and
Touaoula (2019), doi:10.3934/mbe.2019073.
"""

from typing import NamedTuple

import numpy as np

from .compiled import compiled, inlined
from .convolution import dot


class Density(NamedTuple):
    """At step n the density is the window of `cells` that starts at `steps − n`: ageing moves no data."""

    cells: np.ndarray
    staying: np.ndarray
    steps: int
    step: float


@compiled
def make_density(initial, exit_rate, grid):
    cells = np.concatenate((np.zeros(grid.steps), initial))
    return Density(cells, 1 - grid.step * exit_rate, grid.steps, grid.step)


@inlined
def window(density, n):
    start = density.steps - n
    return density.cells[start : start + density.staying.size]


@compiled
def advance(density, n, inflow):
    cells = window(density, n)
    for age in range(cells.size):
        cells[age] *= density.staying[age]
    density.cells[density.steps - n - 1] = inflow


@compiled
def integral(weight, density, n):
    return density.step * dot(weight, 0, density.cells, density.steps - n, weight.size)


@compiled
def head_count(density, n):
    return density.step * window(density, n).sum()


@compiled
def make_samples(compartments, grid):
    """Room for the head counts, indexed by sample and compartment."""
    return np.empty((grid.steps // grid.stride + 1, compartments))
