"""Puts the equilibria found in order, and picks the leading one."""

from typing import NamedTuple

import numpy as np

from agesim.analysis.equilibrium.disease_free import States
from agesim.analysis.equilibrium.equations import RestEquations
from agesim.analysis.equilibrium.pinned import is_saddle
from agesim.analysis.equilibrium.points import Points
from agesim.analysis.equilibrium.structure import FlowStructure
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import indices, row_sums


class Endemic(NamedTuple):
    """By row, then by rising number infected."""

    states: States
    leading: States  # one for each point that has one
    notes: tuple[str, ...] = ()  # what was not sought


class Rests(NamedTuple):
    """Equilibria of one structure."""

    rows: Indices
    x: Array
    structure: FlowStructure
    holds: Flags  # nothing absent can invade


def number_infected(equations: RestEquations, x: Array) -> Array:
    """Those who only pile up are left out."""
    counts = x[:, equations.heads[equations.infected]]
    return row_sums(np.where(np.isinf(counts), 0.0, counts))


def ranked(equations: RestEquations, points: Points, found: list[Rests]) -> Endemic:
    """The leading state is one that nothing can invade, then no saddle, then that with the most infected."""
    rows = np.concatenate([indices([]), *(part.rows for part in found)])
    x = np.vstack([np.zeros((0, equations.size)), *(part.x for part in found)])
    every = States(rows, x, [part.structure for part in found for _ in part.rows])
    holds = np.concatenate([np.zeros(0, bool), *(part.holds for part in found)])
    is_endemic, saddles = row_sums(x[:, equations.heads[equations.infected]]) > 0, np.zeros(len(rows), bool)
    has_rival = is_endemic & (np.bincount(rows, is_endemic)[rows] > 1)
    for part, end in zip(found, np.cumsum([len(part.rows) for part in found]), strict=True):
        if len(own := end - len(part.rows) + np.flatnonzero(has_rival[end - len(part.rows) : end])):
            saddles[own] = is_saddle(equations, part.structure, points[rows[own]].on_trial(), x[own])
    order = np.lexsort((number_infected(equations, x), rows))
    order = order[is_endemic[order]]
    # A negative rate is the scenario's fault where the state could be reached. Elsewhere there is no state.
    trial = points[rows[order]].apart()
    equations.check_guards(trial, x[order], "an endemic state")
    for k, error in trial.faults.items():
        if holds[order[k]]:
            points.fail(rows[order[k]], error)
    order = order[trial.sound()]
    by_merit = order[np.lexsort((~saddles[order], holds[order], rows[order]))]
    leading = by_merit[np.flatnonzero(np.diff(rows[by_merit], append=-1))]
    # An infection that something absent would drive out leads nowhere.
    is_cleared = np.isin(rows[leading], rows[holds & ~is_endemic]) & ~holds[leading]
    return Endemic(every.take(order), every.take(leading[~is_cleared]))
