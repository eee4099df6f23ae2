"""An event whose source is on a clock. Its fraction may depend on age, and its targets may keep that."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agesim import limits
from agesim.formula.separate import largest_parts
from agesim.formula.tree import Node
from agesim.model.symbols import uses_state
from agesim.numerics.aliases import Array
from agesim.numerics.polynomials import TERMS
from agesim.numerics.rounding import NOISE, TINY
from agesim.numerics.routine import Routine
from agesim.scenario.checked import AGE
from agesim.solver.cohorts.snapshot import Snapshot, distinct_ages, nodes_of, polynomials_of, series_of

_MOST_HALVINGS, _OF_TOLERANCE = 44, 0.01


class Sample(NamedTuple):
    """The cohorts at the nodes of some panels, and then the point masses."""

    edges: Array
    weights: Array
    densities: Array  # by node and cell
    values: Array  # by formula, node and cell of the event


def switch_ages(formulas: Sequence[Node]) -> Routine:
    """Those that move with the state are left to halving."""
    parts = largest_parts(formulas, lambda x: x.uses(AGE) and not (uses_state(x) or x.uses_kind("bound")))
    return Routine([parts], [AGE], find_switches=True)


def sampled(cohorts: Snapshot, cuts: Array, evaluate: Callable[[Array], Array], tolerance: float) -> Sample:
    """On panels that hold the products of the densities and the formulas."""
    edges = distinct_ages(cohorts.edges, cuts[cuts < cohorts.oldest])
    for halvings in itertools.count():
        nodes, weights = nodes_of(edges)
        values, densities = evaluate(np.append(nodes, cohorts.mass_ages)), cohorts.at_nodes(edges)
        by_panel = np.moveaxis(values[:, : nodes.size], 1, 2).reshape(
            values.shape[0] * values.shape[2], *nodes.shape
        )
        # The product of two series of half the degree is held exactly.
        tails = np.abs(series_of(by_panel)[..., TERMS // 2 :]).sum(axis=2).max(axis=0)
        slopes = np.abs(series_of(by_panel)[..., 1:]).sum(axis=2).max(axis=0)
        series = np.abs(series_of(densities))
        own = (series[..., TERMS // 2 :].sum(axis=2) / (series.sum(axis=2) + TINY)).max(axis=1)
        is_rough = tails + own * slopes > _OF_TOLERANCE * tolerance + TERMS * NOISE
        finer = distinct_ages(edges, (edges[:-1] + edges[1:])[is_rough & densities.any(axis=(1, 2))] / 2)
        if len(finer) == len(edges) or halvings == _MOST_HALVINGS or len(finer) > limits.PANELS:
            break
        edges = finer
    at_nodes = np.moveaxis(densities, 1, 2).reshape(-1, densities.shape[1])
    return Sample(
        edges, np.append(weights, np.ones(len(cohorts.masses))), np.vstack([at_nodes, cohorts.masses]), values
    )


def resampled(cohorts: Snapshot, edges: Array, densities: Array) -> Snapshot:
    count = (len(edges) - 1) * TERMS
    by_panel = np.moveaxis(densities[:count].reshape(-1, TERMS, densities.shape[1]), 1, 2)
    return replace(cohorts, edges=edges, coefficients=polynomials_of(by_panel), masses=densities[count:])
