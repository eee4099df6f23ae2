"""Where the uninfected compartments settle from their starts while the infected ones are held empty.

Implicit Euler steps of growing length (pseudo-transient continuation) follow a surrogate in which each
aged compartment forgets ages, but keeps its mean stay and the shares of its exits. The surrogate has the
model's equilibria and totals, and the steps end as Newton's method.
"""

from typing import NamedTuple

import numpy as np

from agesim.analysis.equilibrium.equations import Equations, Rest
from agesim.analysis.equilibrium.points import Points, inputs_of
from agesim.analysis.equilibrium.starts import start_counts
from agesim.analysis.equilibrium.structure import Layout, layouts
from agesim.errors import InputError, Problem
from agesim.formula.tree import ZERO, substitute
from agesim.model.system import System, uses_state
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import alike, block, distinct, indices, product, row_sums, solve

_MOST_STEPS = 400
_SETTLED = 1e-11


class States(NamedTuple):
    """Equilibria, each of the point in the row `rows[k]` of some `Points`."""

    rows: Indices
    x: Array
    layouts: list[Layout]


def require_infection(equations: Equations) -> None:
    if not equations.infected.any():
        hint = "Add `infected: true` to each compartment that carries the infection."
        place = next(iter(equations.system.scenario.compartments.values())).place
        raise InputError(Problem("this scenario has no infected compartment", place, hint))


def disease_free(equations: Equations, points: Points) -> States:
    """For the points that have one. The others fail."""
    sound = points.sound()
    firsts, which = distinct(points.values[sound][:, equations.original.part(_relevant_inputs)])
    sample = Points(points.values[sound[firsts]], np.arange(len(firsts)), points.tables, {}, {})
    x, found = np.full((len(sample), equations.size), np.nan), np.empty(len(sample), object)
    for layout, rows in layouts(equations, sample, ~equations.infected):
        x[rows], found[rows] = _from_starts(equations, layout, sample[rows]), layout
    for k in np.flatnonzero(np.isin(which, list(sample.faults))):
        points.fail(sound[k], sample.faults[which[k]])
    equations.check_guards(points[sound], x[which], "the disease-free state")
    good = points[sound].sound()
    states = States(sound[good], x[which[good]], found[which[good]].tolist())
    _doubt_fates(equations, points, states)
    return states


def _doubt_fates(equations: Equations, points: Points, found: States) -> None:
    """The surrogate divides a start rightly among its fates if all begin at age 0 and flows are linear."""
    compartments = list(equations.system.scenario.compartments.values())
    for same in alike(np.array([id(layout) for layout in found.layouts])[:, None]):
        rows = found.rows[same]
        for k in np.flatnonzero(_unsure_fates(equations, found.layouts[same[0]])):
            item = compartments[k]
            message = (
                f"the disease-free state is approximate: the fate of `{item.name}` depends on the way there"
            )
            started = start_counts(equations.original, points[rows], indices([k]))[:, 0] > 0
            points.doubt(rows[started], Problem(message, item.place, "Start them where they end up."))


def _unsure_fates(equations: Equations, layout: Layout) -> Flags:
    curved = np.zeros(len(equations.names) + 1, bool)  # the last is OUTSIDE
    for (k, j), slope in zip(equations.entries, equations.derivatives, strict=False):
        if layout.active[k] and layout.present[equations.owners[j]]:
            curved[equations.sources[k]] |= uses_state(slope)
    compartments = equations.system.scenario.compartments.values()
    of_any_age = np.array([bool(item.initial_density or item.history) for item in compartments])
    have_exits = np.isin(np.arange(len(equations.names)), equations.sources[layout.active])
    divided = layout.forks & (of_any_age | layout.reach @ (curved[:-1] & layout.forks))
    return np.asarray(divided | (equations.is_aged & layout.piles[equations.heads] & have_exits))


def _relevant_inputs(system: System) -> Indices:
    """The columns of a point that the disease-free state can depend on."""
    equations = system.part(Equations)
    empty = {
        x: ZERO for x, k in zip(equations.unknowns, equations.owners, strict=True) if equations.infected[k]
    }
    nodes = [substitute(term.amount, empty) for term in equations.terms] + equations.signals
    nodes += [system.starts[name] for k, name in enumerate(equations.names) if not equations.infected[k]]
    columns = set(inputs_of(system, nodes).values())
    return indices(
        sorted(columns.union(*(site.cohort.inputs for site in equations.sites_among(~equations.infected))))
    )


def _from_starts(equations: Equations, layout: Layout, points: Points) -> Array:
    present = np.flatnonzero(layout.present)
    starts = start_counts(equations.original, points, present)
    seed = np.maximum(row_sums(np.nan_to_num(starts)), 1.0)[:, None]
    x = _settled(equations, layout, points, np.where(np.isnan(starts), seed, starts))
    if np.isnan(starts).any():
        other = _settled(equations, layout, points, np.where(np.isnan(starts), 3 * seed, starts))
        item = equations.system.scenario.compartments[equations.names[present[np.isnan(starts[0]).argmax()]]]
        message = f"the start of `{item.name}` uses an equilibrium, but the equilibrium depends on that start"
        for row in np.flatnonzero(~np.isclose(x, other, rtol=1e-8, atol=0).all(axis=1)):
            points.fail(row, InputError(Problem(message, item.place, "Give this start as a number.")))
    return x


def _settled(equations: Equations, layout: Layout, points: Points, starts: Array) -> Array:
    x = np.zeros((len(points), equations.size))
    x[:, equations.heads[layout.present]] = starts
    means = equations.means(points, equations.local(points, x).signals, layout.present)
    for _, lead, measures, _ in equations.sites_among(layout.present):
        x[:, lead] = np.where(means[:, lead + 1] > 0, x[:, lead + 1] / means[:, lead + 1], 0.0)
        x[:, lead + 2 : measures.stop] = np.nan_to_num(means[:, lead + 2 : measures.stop] * x[:, lead, None])
    first = equations.local(points, x).amounts
    _require_numbers(equations, points, first)
    restless = np.zeros_like(x, bool)
    if layout.present.any():
        restless = _Relaxation(equations, layout, points, x).run()
    rest = equations.rest(points, x, layout.present)
    growing = layout.piles & (rest.residual > 0)
    for site in equations.sites_among(layout.present):
        growing[:, site.measures] = layout.piles[site.measures] & growing[:, site.inflow + 1, None]
    _require_no_infection(
        equations, points, np.where(x.any(axis=1, keepdims=True), rest.local.amounts, first)
    )
    pooled = (growing[:, equations.leads] @ layout.pools)[:, equations.owners]
    # Steady growth comes to a halt where rounding swallows the inflow.
    stalled = layout.restless & (x > 1e14 * (1 + row_sums(starts))[:, None])
    growing |= stalled & np.isin(np.arange(equations.size), equations.heads)
    for row, k in np.argwhere(restless | (growing & ~pooled & equations.uses.any(axis=0))):
        item = equations.system.scenario.compartments[equations.names[equations.owners[k]]]
        grows = growing[row, k] or x[row, k] > 1e20 * (1 + starts[row].sum())
        message = f"there is no disease-free state: without infection `{item.name}` "
        message += "grows without bound" if grows else "does not settle"
        hint = "Add a flow out of it, such as deaths." if grows else "Look for a flux that empties it."
        points.fail(row, InputError(Problem(message, item.place, hint)))
    return np.where(growing | pooled, np.inf, x)


def _require_numbers(equations: Equations, points: Points, amounts: Array) -> None:
    for row, k in np.argwhere(~np.isfinite(amounts)):
        message = f"this flow is {amounts[row, k]} when the infected compartments are empty"
        points.fail(row, InputError(Problem(message, equations.terms[k].flow.place)))


def _require_no_infection(equations: Equations, points: Points, amounts: Array) -> None:
    infects = np.append(equations.infected, False)[equations.targets]
    for row, k in np.argwhere((amounts > 0) & infects):
        flow, name = equations.terms[k].flow, equations.names[equations.targets[k]]
        message = f"there is no disease-free state: this flow fills `{name}` even when nobody is infected"
        hint = "Make it vanish with the infected compartments, or set it to zero for this analysis."
        points.fail(row, InputError(Problem(message, flow.place, hint)))


class _Relaxation:
    """mass · dx/dt = residual, on the unknowns of the compartments present. It moves `x` in place."""

    def __init__(self, equations: Equations, layout: Layout, points: Points, x: Array) -> None:
        self.equations, self.layout, self.points, self.x = equations, layout, points.on_trial(), x
        self.moving = np.flatnonzero(layout.present[equations.owners])
        mass = np.zeros((1, equations.size, equations.size))
        for k in np.flatnonzero(layout.present):
            head = equations.heads[k]
            mass[0, head if layout.piles[head] else equations.leads[k], head] = 1.0
        for members, row in layout.early_totals:
            mass[0, row, equations.heads[members]] = 1.0
        self.mass, self.kept = (
            block(mass, self.moving, self.moving),
            indices(x.row for x in layout.early_totals),
        )

    def run(self) -> Flags:
        """Returns which unknowns were still moving when it gave up."""
        x, moving, rows = self.x, self.moving, np.arange(len(self.x))
        restless, peak = np.zeros_like(x, bool), x[:, moving]
        residual, jacobian, (slowest, fastest) = self._equations(rows, x)
        shortest = 1e-4 / fastest
        step = 1e3 * shortest
        orientation = np.linalg.slogdet(self.mass / shortest[:, None, None] - jacobian).sign
        for count in range(_MOST_STEPS):
            old = x[rows][:, moving]
            matrix = self.mass / step[:, None, None] - jacobian
            size = np.maximum(old, 1e-30 * old.max(axis=1, keepdims=True) + 1e-200)
            change = solve(matrix * size[:, None], residual[..., None])[..., 0] * size
            new = old + change
            overdrawn = new < -1e-9 * np.maximum(old, 1e-6 * peak.max(axis=1, keepdims=True))
            new[(new < 1e-14 * old) | ((new < 1e-30 * peak) & (change < 0))] = 0.0
            trial = x[rows]
            trial[:, moving] = new
            next_residual, next_jacobian, (next_slowest, _) = self._equations(rows, trial)
            defect = next_residual[..., None] - product(self.mass, change[..., None]) / step[:, None, None]
            size = np.maximum(old, new)
            error = np.abs(solve(matrix, defect)[..., 0]) / (
                size + 1e-6 * size.max(axis=1, keepdims=True) + 1e-200
            )
            error = error.max(axis=1)
            # A step longer than the time in which something grows would lead to an unstable state.
            turned = (np.linalg.slogdet(matrix).sign != orientation) & (count < _MOST_STEPS // 2)
            good = (
                np.isfinite(error) & ~overdrawn.any(axis=1) & (((error < 0.1) & ~turned) | (step <= shortest))
            )
            x[rows[good]], residual[good], jacobian[good] = (
                trial[good],
                next_residual[good],
                next_jacobian[good],
            )
            peak[good] = np.maximum(peak, new)[good]
            slowest = np.where(good, next_slowest, slowest)
            unsettled = ~(np.abs(new - old) <= _SETTLED * size) & ~self.layout.piles[moving] | overdrawn
            done = (good & (step * slowest >= 1e3) & ~unsettled.any(axis=1)) | ~residual.any(axis=1)
            restless[rows[:, None], moving] = (unsettled | ~unsettled.any(axis=1, keepdims=True)) & ~done[
                :, None
            ]
            step = np.maximum(step * np.where(good, np.where(error < 0.01, 16.0, 2.0), 0.2), shortest)
            going = ~done & (size.max(axis=1) < 1e150)
            if not going.any():
                break
            rows, residual, jacobian, step, peak, slowest, shortest, orientation = (
                item[going] for item in (rows, residual, jacobian, step, peak, slowest, shortest, orientation)
            )
        return restless

    def _equations(self, rows: Indices, x: Array) -> tuple[Array, Array, tuple[Array, Array]]:
        rest = self.equations.rest(self.points[rows], x, self.layout.present)
        rest.residual[:, self.kept] = rest.jacobian[:, self.kept] = 0.0
        return (
            rest.residual[:, self.moving],
            block(rest.jacobian, self.moving, self.moving),
            self._rates(rest, x),
        )

    def _rates(self, rest: Rest, x: Array) -> tuple[Array, Array]:
        """The slowest and the fastest rate per head; 1 if there is none."""
        equations, present = self.equations, self.layout.present
        plain, aged = (
            equations.heads[present & ~equations.is_aged],
            equations.heads[present & equations.is_aged],
        )
        leaving = np.append(present, False)[equations.sources]
        per_head = rest.local.amounts[:, leaving] / x[:, equations.heads[equations.sources[leaving]]]
        rates = np.abs(np.hstack([rest.jacobian[:, plain, plain], 1 / rest.means[:, aged], per_head]))
        known = (rates > 0) & (rates < np.inf)
        fastest = rates.max(axis=1, where=known, initial=0.0)
        fastest[fastest == 0] = 1.0
        return np.clip(rates.min(axis=1, where=known, initial=np.inf), 1e-12 * fastest, fastest), fastest
