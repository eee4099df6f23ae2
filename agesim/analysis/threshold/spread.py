"""Which groups drive the spread: the leading eigenvectors of the next-generation matrix."""

import numpy as np

from agesim.analysis.equilibrium.clock_generations import ClockGenerations
from agesim.analysis.equilibrium.equations import RestEquations
from agesim.analysis.equilibrium.spreading import Spread
from agesim.numerics.aliases import Array, Indices
from agesim.numerics.graphs import marked

_SAME = 1e-6  # how well the eigenvectors must reproduce R0 and the projector


def spread_of(generations: Spread) -> dict[str, dict[str, Array]]:
    """Of one point. Empty where they mean nothing: one set of groups feeds another with the same R0.

    Sets that tie without feeding each other share alike.
    """
    equations = generations.equations
    if isinstance(generations, ClockGenerations):
        cells = np.flatnonzero(marked(equations.targets[equations.is_new], equations.cell_count))
        cases = generations.new_cases()[0, cells]
        shares = (
            generations.shares([equations.is_new & (equations.targets == k) for k in cells])[0]
            / generations.r0[0]
        )
        return _by_name(
            equations, cells, cases / cases.sum(), np.nan_to_num(shares * cases.sum() / cases), shares
        )
    projector = generations.projector[0]
    cases = projector.sum(axis=1) / projector.sum()
    values = projector.sum(axis=0) / (projector.sum(axis=0) @ cases)
    matrix, r0, shares = generations.matrix[0], generations.r0[0], cases * values
    is_eigenvector = np.abs(matrix @ cases / r0 - cases).sum() < _SAME
    if not (is_eigenvector and _is_simple(projector)):
        return {}
    return _by_name(equations, np.flatnonzero(generations.among)[generations.entered], cases, values, shares)


def _by_name(
    equations: RestEquations, cells: Indices, cases: Array, values: Array, shares: Array
) -> dict[str, dict[str, Array]]:
    names, found = dict.fromkeys(equations.compartments[k].name for k in cells), {}
    for kind, vector in (("cases", cases), ("reproductive_value", values), ("contribution", shares)):
        by_cell = np.zeros(equations.cell_count)
        by_cell[cells] = vector
        found[kind] = {name: equations.shaped(name, by_cell) for name in names}
    return found


def _is_simple(projector: Array) -> bool:
    """Whether it is a multiple of a true projector. A Jordan chain adds a part that its square lacks."""
    once = projector.sum(axis=1)
    twice = projector @ once
    return bool(abs(twice.sum() / once.sum() / np.einsum("ij,ji", projector, projector) - 1) < _SAME**0.5)
