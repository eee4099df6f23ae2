"""Keeping the size of a closed population, and of each group that nobody can leave for another."""

import numpy as np

from agesim.analysis.lyapunov.report import Counts
from agesim.formula.tree import Axes, Node
from agesim.numerics.aliases import Array
from agesim.scenario.checked import Event, Flow, Scenario


def population_scales(scenario: Scenario, counts: Counts, wanted: Counts) -> dict[str, Array]:
    """The factors that give these head counts the populations of those wanted.

    A compartment in which separate populations end up together keeps its own size.
    """
    separate = _separate_axes(scenario)
    members = [name for name in counts if set(separate) <= set(scenario.axes_of(name))]

    def by_population(given: Counts, name: str) -> Array:
        axes = scenario.axes_of(name)
        first = np.moveaxis(np.asarray(given[name]), list(map(axes.index, separate)), range(len(separate)))
        return np.asarray(first.sum(tuple(range(len(separate), len(axes)))))

    have, want = (sum(by_population(given, name) for name in members) for given in (counts, wanted))
    scale, scales = np.asarray(want / have), {}
    for name in counts:
        if name in members:
            axes = scenario.axes_of(name)
            padded = scale.reshape(scale.shape + (1,) * (len(axes) - len(separate)))
            scales[name] = np.moveaxis(padded, range(len(separate)), list(map(axes.index, separate)))
        else:
            scales[name] = np.asarray(np.sum(wanted[name]) / np.sum(counts[name]))
    return scales


def _separate_axes(scenario: Scenario) -> Axes:
    """Those along which nobody moves, except into a compartment that nobody leaves."""
    every: list[Flow | Event] = [*scenario.flows, *scenario.events]
    moves = [move for move in every if move.source]
    sources = {str(move.source): scenario.axes_of(str(move.source)) for move in moves}

    def is_kept(axis: Node) -> bool:
        return all(axis in axes for axes in sources.values()) and all(
            share.positions[sources[share.target].index(axis)]
            is move.groups.origin[sources[str(move.source)].index(axis)]
            for move in moves
            for share in move.shares
            if share.target in sources
        )

    return tuple(filter(is_kept, next(iter(sources.values()), ())))
