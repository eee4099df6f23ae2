"""All endemic states. Each strain invades the disease-free state, then every state found without it.

A strain is a set of infected compartments that lead to each other. Most models have one. Beside a resident
it may be larger: one who has both infections spreads the newcomer too.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from agesim.analysis.equilibrium.accuracy import ACCURACY, ROUNDED_ZERO
from agesim.analysis.equilibrium.crossings import Crossings, crossings
from agesim.analysis.equilibrium.disease_free import States
from agesim.analysis.equilibrium.equations import RestEquations
from agesim.analysis.equilibrium.levels import Levels, kept_totals, pinned_rest
from agesim.analysis.equilibrium.next_generation import gains_of, spread_near
from agesim.analysis.equilibrium.points import Points
from agesim.analysis.equilibrium.structure import FlowStructure, probes, structures
from agesim.errors import Problem
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import alike, block, indices, product, row_sums, solve
from agesim.numerics.graphs import classes, reachable

_NEWTON_STEPS = 12
_MOST_STRAINS = 5  # with more, only the states of single strains are sought
_BROKE_OFF = Problem("the search for endemic states broke off, so some may be missing")
_NONE_HOLDS = "an infection can spread at every equilibrium found, so an endemic state may be missing"
_UNKNOWN_TOTAL = Problem(
    "endemic states are unknown, since the size of the closed population is",
    hint="Give its starts as numbers, in compartments from which nobody is lost.",
)
_MANY_STRAINS = f"of more than {_MOST_STRAINS} strains, states in which several coexist are not sought"
_IMBALANCE = 1e-7  # of what passes through a compartment; a flow that the search left out makes far more


class _Invasion(NamedTuple):
    states: States
    invaded: Indices  # the rows at which the strain takes hold, so that there should be an endemic state


def endemic(equations: RestEquations, points: Points, free: States) -> States:
    """By row, then by rising number infected. A point whose search is incomplete gets a doubt."""
    found: list[_Invasion] = []
    links = _infection_links(equations, points[free.rows], ~equations.infected)
    for same in alike(links.reshape(len(links), -1)):
        found += _invasions(equations, points, free.rows[same], free.x[same], links[same[0]])
    states = _without_repeats(equations, [part.states for part in found])
    invaded = np.concatenate([indices([]), *(part.invaded for part in found)])
    holds = _repels_invaders(equations, points, states, np.isin(states.rows, invaded))
    points.doubt(np.setdiff1d(invaded, states.rows[holds]), Problem(_NONE_HOLDS))
    equations.check_guards(points[states.rows], states.x, "an endemic state")
    return states


def leading(equations: RestEquations, points: Points, states: States) -> States:
    """Of each point's endemic states that no absent strain can invade, the one with the most infected."""
    rows, x, every = states
    holds = _repels_invaders(equations, points, states, np.bincount(rows)[rows] > 1)
    last = np.lexsort((holds, rows))[np.flatnonzero(np.diff(rows, append=-1))]
    return States(rows[last], x[last], [every[k] for k in last])


def _repels_invaders(equations: RestEquations, points: Points, states: States, asked: Flags) -> Flags:
    """By state; true of those not asked about."""
    holds, which = np.ones(len(states.rows), bool), np.flatnonzero(asked)
    absent = ~np.array([states.structures[k].present for k in which], bool).reshape(-1, len(equations.names))
    for same in alike(absent):
        if (empty := absent[same[0]] & equations.infected).any():
            own, gains = which[same], gains_of(equations, empty)
            spread = spread_near(equations, points[states.rows[own]].on_trial(), states.x[own], empty, gains)
            holds[own] = ~(spread.r0 > 1 + ACCURACY)
    return holds


def number_infected(equations: RestEquations, x: Array) -> Array:
    """Those who only pile up are left out."""
    counts = x[:, equations.heads[equations.infected]]
    return row_sums(np.where(np.isinf(counts), 0.0, counts))


def with_piles(equations: RestEquations, structure: FlowStructure, points: Points, x: Array) -> Array:
    """What accumulates at these states becomes infinite."""
    if not structure.piles.any():
        return x
    arriving = equations.net.amounts(equations.local(points, x).amounts)[:, equations.leads] > 0
    return np.where(structure.piles & (arriving | arriving @ structure.pools)[:, equations.owners], np.inf, x)


def _infection_links(equations: RestEquations, points: Points, present: Flags) -> Flags:
    """By point: whether one absent compartment, alone beside those present, fills another."""
    count = len(equations.names)
    links = np.zeros((len(points), count, count), bool)
    infects = np.append(~present, False)[equations.targets]
    for k in np.flatnonzero(~present):
        active = (probes(equations, points, present | (np.arange(count) == k))[0] != 0).any(axis=0)
        for term in np.flatnonzero(infects & active.any(axis=0)):
            links[:, k, equations.targets[term]] |= active[:, term]
    return links


def _strains(equations: RestEquations, links: Flags, present: Flags) -> list[Flags]:
    reach, everyone = reachable(links), np.arange(len(links))
    from_residents = np.append(present & equations.infected, False)[equations.sources]
    entered = np.isin(everyone, equations.targets[equations.is_new | from_residents])
    return [
        np.isin(everyone, members)
        for members in classes(reach & reach.T, ~present)
        if links[np.ix_(members, members)].any() and entered[members].any()
    ]


def _invasions(
    equations: RestEquations, points: Points, rows: Indices, x: Array, links: Flags
) -> Iterator[_Invasion]:
    """`links` are those at the disease-free states x."""
    strains = _strains(equations, links, ~equations.infected)
    if len(strains) > _MOST_STRAINS:
        points.doubt(rows, Problem(_MANY_STRAINS))
    waiting = {tuple(~equations.infected): [States(rows, x, [])]}
    while waiting:
        key = min(waiting, key=lambda flags: (sum(flags), flags))
        present, base = np.array(key), _without_repeats(equations, waiting.pop(key))
        if present.all() or not len(base.rows):
            continue
        if (present & equations.infected).any():
            every = _infection_links(equations, points[base.rows], present)
            groups = [(same, every[same[0]]) for same in alike(every.reshape(len(every), -1))]
        else:
            groups = [(np.arange(len(base.rows)), links)]
        for same, own in groups:
            for strain in _strains(equations, own, present):
                wider = present | reachable(own)[strain].any(axis=0)
                fed = reachable(links)[strain].all(axis=0)  # as a mutant is, which cannot be ousted
                residents = [other for other in strains if (other & present & ~fed).any()]
                invaded = States(base.rows[same], base.x[same], [])
                found = list(_invade(equations, points, invaded, strain, residents, wider))
                yield from found
                if len(strains) <= _MOST_STRAINS:
                    waiting.setdefault(tuple(wider), []).extend(part.states for part in found)


def _invade(
    equations: RestEquations,
    points: Points,
    base: States,
    strain: Flags,
    residents: list[Flags],
    present: Flags,
) -> Iterator[_Invasion]:
    for structure, same in structures(equations, points[base.rows], present):
        # An infection that nobody recovers from ends with everybody in its last stages.
        engulfs = any(strain[members].all() for members, _ in structure.totals)
        # Second infections of those whom an absent strain left behind come to an end.
        held = strain if engulfs else strain & ~structure.transient
        lasting = structure.active & ~np.append(structure.transient, False)[equations.sources]
        renewed = np.append(held, False)[equations.targets[lasting & gains_of(equations, held)]].any()
        if structure.restless or not (engulfs or renewed):
            continue
        totals = kept_totals(equations, structure, points[base.rows[same]])
        known = ~np.isnan(totals).any(axis=1)
        points.doubt(base.rows[same[~known]], _UNKNOWN_TOTAL)
        rows, x = base.rows[same[known]], base.x[same[known]]
        x = np.where(np.isinf(x) & ~structure.piles, 0.0, x)
        population = row_sums(np.where(np.isinf(x), 0.0, x)[:, equations.heads]) + row_sums(totals[known])
        levels = Levels(equations, structure, held, residents, points[rows].on_trial(), totals[known])
        population[population == 0] = 1.0
        found = _engulfed(levels, x) if engulfs else crossings(levels, x, population)
        which, states, broken, takes_hold = found
        points.doubt(rows[broken], _BROKE_OFF)
        invaded, rows = rows[takes_hold], rows[which]
        least = -ROUNDED_ZERO * number_infected(equations, states)
        possible = (states[:, equations.heads] >= least[:, None]).all(axis=1)
        rows, states = rows[possible], states[possible]
        states[:, equations.heads] = np.maximum(states[:, equations.heads], 0.0)
        steady = is_at_rest(equations, structure, points[rows], states)
        points.doubt(rows[~steady], _BROKE_OFF)
        rows, states = rows[steady], states[steady]
        states = with_piles(equations, structure, points[rows], states)
        yield _Invasion(States(rows, states, [structure] * len(rows)), invaded)


def _engulfed(levels: Levels, base: Array) -> Crossings:
    """A kept total fixes the strain's level, so Newton's method needs no search."""
    equations, structure, free = levels.equations, levels.structure, levels.structure.free
    x = np.where(levels.strain[equations.owners], 1.0, base)
    x[:, structure.transient[equations.owners]] = 0.0
    for _ in range(_NEWTON_STEPS):
        rest = pinned_rest(equations, structure, levels.points, x, levels.totals)
        x[:, free] -= solve(block(rest.jacobian, free, free), rest.residual[:, free, None])[..., 0]
    rows = np.flatnonzero(number_infected(equations, x) > 0)
    return Crossings(rows, x[rows], np.isnan(row_sums(x)), np.zeros(len(x), bool))


def is_at_rest(equations: RestEquations, structure: FlowStructure, points: Points, x: Array) -> Flags:
    """Holds each state against the equations that the structure let the search leave out."""
    x = np.where(structure.pools.diagonal()[equations.owners], 0.0, x)
    rest = equations.rest(points, x, structure.present & ~structure.transient)
    everyone = np.arange(len(equations.names))
    touches = 1.0 * (equations.sources[:, None] == everyone) + (equations.targets[:, None] == everyone)
    traffic = product(np.abs(rest.local.amounts)[:, None], touches)[:, 0]
    allowed = _IMBALANCE * traffic + ROUNDED_ZERO * traffic.max(axis=1, keepdims=True, initial=0.0)
    balanced = np.abs(rest.residual[:, equations.leads]) <= allowed
    return np.asarray((balanced | structure.piles[equations.leads]).all(axis=1))


def _without_repeats(equations: RestEquations, parts: list[States]) -> States:
    rows = np.concatenate([indices([]), *(part.rows for part in parts)])
    x = np.vstack([np.zeros((0, equations.size)), *(part.x for part in parts)])
    every = [structure for part in parts for structure in part.structures]
    order = np.lexsort((number_infected(equations, x), rows))
    fresh = np.ones(len(order), bool)
    is_repeat = np.isclose(x[order][1:], x[order][:-1], rtol=ACCURACY, atol=0).all(axis=1)
    fresh[1:] = (np.diff(rows[order]) != 0) | ~is_repeat
    return States(rows[order[fresh]], x[order[fresh]], [every[k] for k in order[fresh]] if every else [])
