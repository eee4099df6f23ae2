"""Where the uninfected compartments come to rest from their starts while the infected ones are held empty."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from agesim import limits
from agesim.analysis.equilibrium.cautions import endless_tables
from agesim.analysis.equilibrium.equations import RestEquations
from agesim.analysis.equilibrium.layout import at_ends
from agesim.analysis.equilibrium.points import Points, inputs_of
from agesim.analysis.equilibrium.relaxation import Relaxation, state_of_counts
from agesim.analysis.equilibrium.size import require_at_most
from agesim.analysis.equilibrium.starts import StartCount, start_counts
from agesim.analysis.equilibrium.structure import FlowStructure, structures
from agesim.errors import InputError, Problem
from agesim.formula.traversal import substitute
from agesim.formula.tree import ZERO, array_of
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import alike, distinct, indices, row_sums
from agesim.numerics.graphs import marked

_SAME_STATE = 1e-8  # from two guesses at a start
# Of the starts: growth halts above the first, as rounding swallows the inflow; past the second it is growth.
_STALLED, _UNBOUNDED = 1e14, 1e20


class States(NamedTuple):
    """Equilibria, each of the point in the row `rows[k]` of some `Points`."""

    rows: Indices
    x: Array
    structures: list[FlowStructure]

    def each(self) -> Iterator[tuple[Array, FlowStructure]]:
        return zip(self.x, self.structures, strict=True)

    def take(self, which: Indices) -> "States":
        return States(self.rows[which], self.x[which], [self.structures[k] for k in which])


def require_infection(equations: RestEquations) -> None:
    if not equations.infected.any():
        hint = "Add `infected: true` to each compartment that carries the infection."
        place = next(iter(equations.system.scenario.compartments.values())).place
        raise InputError(Problem("this scenario has no infected compartment", place, hint))
    entered = int(marked(equations.targets[equations.is_new], equations.cell_count).sum())
    require_at_most(equations.system, entered, limits.NEWLY_INFECTED_CELLS, "cells that new infections enter")


def disease_free(equations: RestEquations, points: Points) -> States:
    """For the points that have one. The others fail."""
    sound = points.sound()
    columns = equations.workspace.part(_relevant_inputs, equations)
    firsts, which = distinct(points.values[sound][:, columns])
    sample = points[sound[firsts]].apart()
    x, found = np.full((len(sample), equations.size), np.nan), np.empty(len(sample), object)
    for structure, rows in structures(equations, sample, ~equations.infected):
        x[rows], found[rows] = _from_starts(equations, structure, sample[rows]), structure
    for k in np.flatnonzero(np.isin(which, list(sample.faults))):
        points.fail(sound[k], sample.faults[which[k]])
    equations.check_guards(points[sound], x[which], "the disease-free state")
    good = points[sound].sound()
    states = States(sound[good], x[which[good]], found[which[good]].tolist())
    _doubt_fates(equations, points, states)
    return states


def _doubt_fates(equations: RestEquations, points: Points, found: States) -> None:
    """The surrogate divides a start rightly among its fates if all begin at age 0 and flows are linear."""
    for same in alike(np.array([id(structure) for structure in found.structures])[:, None]):
        rows = found.rows[same]
        unsure = np.flatnonzero(_unsure_fates(equations, found.structures[same[0]]))
        for k, starts in zip(unsure, start_counts(equations, points[rows], unsure).T, strict=True):
            item = equations.compartments[k]
            cause = f"the fate of `{equations.names[k]}` depends on the way there"
            message = f"the disease-free state is approximate: {cause}"
            points.doubt(rows[starts > 0], Problem(message, item.place, "Start them where they end up."))


def _unsure_fates(equations: RestEquations, structure: FlowStructure) -> Flags:
    have_exits = marked(equations.sources[structure.active], equations.cell_count)
    kept_back = equations.is_aged & structure.piles[equations.heads] & have_exits
    if not structure.forks.any():
        return np.asarray(kept_back)
    formulas, is_present = equations.formulas, structure.present[equations.owners]
    curved = marked(formulas.rows[formulas.is_curved & is_present[formulas.columns]], formulas.count)
    is_nonlinear = structure.active & curved[: equations.term_count]
    sources = marked(equations.sources[is_nonlinear], equations.cell_count)
    of_any_age = np.array([bool(item.initial_density or item.history) for item in equations.compartments])
    divided = structure.forks & (of_any_age | structure.moves.reversed.reached(sources & structure.forks))
    return np.asarray(divided | kept_back)


def _relevant_inputs(equations: RestEquations) -> Indices:
    """The columns of a point that the disease-free state can depend on."""
    system, compartments = equations.system, equations.system.scenario.compartments
    empty = {array_of(item): ZERO for item, name in equations.unknowns.items() if compartments[name].infected}
    nodes = [substitute(item.amount, empty) for item in equations.arrivals]
    nodes += [item.node for item in equations.signals]
    nodes += [system.starts[name] for name, item in compartments.items() if not item.infected]
    columns = set(inputs_of(system, nodes).values())
    columns |= set(range(len(system.scenario.parameters))) if system.clocks else set()
    cohorts = (site.cohort for site in equations.sites_among(~equations.infected))
    return indices(sorted(columns.union(*(cohort.inputs for cohort in cohorts))))


def _from_starts(equations: RestEquations, structure: FlowStructure, points: Points) -> Array:
    present = np.flatnonzero(structure.present)
    starts = start_counts(equations, points, present)
    seed = np.maximum(row_sums(np.nan_to_num(starts)), 1.0)[:, None]
    x = _relaxed(equations, structure, points, np.where(np.isnan(starts), seed, starts))
    if np.isnan(starts).any():
        other = _relaxed(equations, structure, points, np.where(np.isnan(starts), 3 * seed, starts))
        item = equations.compartments[present[np.isnan(starts[0]).argmax()]]
        start = equations.workspace.part(StartCount, equations.system, item.name)
        for row in np.flatnonzero(~np.isclose(x, other, rtol=_SAME_STATE, atol=0).all(axis=1)):
            points.fail(row, InputError(start.circular()))
    return x


def _relaxed(equations: RestEquations, structure: FlowStructure, points: Points, starts: Array) -> Array:
    x = state_of_counts(equations, structure, points, starts)
    first = equations.amounts(points, x)
    _require_numbers(equations, points, first)
    restless = Relaxation(equations, structure, points, x).run()
    rest = equations.rest(points, x, structure.present)
    growing = structure.piles & (rest.residual > 0)
    for site in equations.sites_among(structure.present):
        growing[:, site.measures] = structure.piles[site.measures] & growing[:, site.measures[:, :1]]
    # Infection from outside stops once it has used up everybody, or everybody in its group.
    sources = equations.sources
    in_groups = at_ends(equations.group_counts > 1, sources)
    used_up = ~x.any(axis=1, keepdims=True) | (in_groups & (x[:, equations.heads[sources]] == 0))
    amounts = np.where(used_up, first, rest.local.amounts)
    _require_no_infection(equations, points, x, amounts)
    pooled = structure.in_pools_with(growing[:, equations.leads])[:, equations.owners]
    stalled = structure.restless & (x > _STALLED * (1 + row_sums(starts))[:, None])
    growing |= stalled & marked(equations.heads, equations.size)
    for row, k in _firsts(restless | (growing & ~pooled & equations.is_used)):
        item, name = equations.compartments[equations.owners[k]], equations.names[equations.owners[k]]
        grows = growing[row, k] or x[row, k] > _UNBOUNDED * (1 + starts[row].sum())
        message = f"there is no disease-free state: without infection `{name}` "
        message += "grows without bound" if grows else "does not settle"
        hint = "Add a flow out of it, such as deaths." if grows else "Look for a flux that empties it."
        tables = endless_tables(equations, rest.means[row])
        points.fail(row, InputError(Problem(message, item.place, hint), *tables))
    stranded = (structure.piles & equations.is_used & (x > 0) & ~growing)[
        :, equations.heads
    ] & equations.is_on_clock
    for row, k in _firsts(stranded):
        message = f"there is no disease-free state: those in `{equations.names[k]}` grow ever older"
        points.fail(
            row, InputError(message, place=equations.compartments[k].place, hint="Add births and deaths.")
        )
    return np.where(growing | pooled, np.inf, x)


def _require_numbers(equations: RestEquations, points: Points, amounts: Array) -> None:
    for row, k in _firsts(~np.isfinite(amounts)):
        message = f"this flow is {amounts[row, k]}{equations.for_cell(k)}"
        message += " when the infected compartments are empty"
        points.fail(row, InputError(message, place=equations.arrival_of(k).place))


def _require_no_infection(equations: RestEquations, points: Points, x: Array, amounts: Array) -> None:
    infects = at_ends(equations.infected, equations.targets)
    for row, k in _firsts((amounts > 0) & infects):
        place, name = equations.arrival_of(k).place, equations.names[equations.targets[k]]
        message = f"there is no disease-free state: this flow fills `{name}` even when nobody is infected"
        hint = "Make it vanish with the infected compartments, or set it to zero for this analysis."
        if np.isnan(equations.formulas.values(points[indices([row])], x[row, None])[0, k]):
            message = f"this flow is not a number{equations.for_cell(k)} when nobody is infected"
            message += ": it has 0/0, and no limit"
            hint = "If a group may be empty, write its share as where(N > 0, I / N, 0)."
        points.fail(row, InputError(Problem(message, place, hint)))


def _firsts(faults: Flags) -> list[tuple[int, int]]:
    """Each row that has any, with its first."""
    return [(row, int(faults[row].argmax())) for row in np.flatnonzero(faults.any(axis=1)).tolist()]
