"""States that hold an invader still, by dividing its births or new infections by a number R.

R is the invader's effective reproduction number, and the state is an equilibrium where R = 1. Unlike the
equilibria, these states form one curve, which starts where the invader is absent.
"""

from dataclasses import replace

import numpy as np

from agesim.analysis.equilibrium.accuracy import ACCURACY, LEAST_SCALE, ROUNDED_ZERO
from agesim.analysis.equilibrium.equations import RestEquations
from agesim.analysis.equilibrium.next_generation import gains_of, term_sums
from agesim.analysis.equilibrium.pinned import kept_totals, pinned_rest, take_per_head
from agesim.analysis.equilibrium.points import Divided, Points
from agesim.analysis.equilibrium.spreading import spread_with
from agesim.analysis.equilibrium.structure import FlowStructure
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.arclength import PATIENT_STEPS, Continuation, Stops
from agesim.numerics.batched import indices, row_sums, times
from agesim.numerics.graphs import marked

LOWEST, HIGHEST = -33.3, 35.0  # heights: logarithms of the invader's head count over the population
_RARE, _ABUNDANT = -16.0, 5.0  # beyond these heights a level R is crossed in longer steps
DECADE = 2.3  # the longest step elsewhere
SMALL_R = 0.01  # below this, R is measured by differences rather than by ratios
_OUSTED = 0.01  # and so is a resident below this share of what it was, since it may pass through zero
_FASTEST_POWER = 2.0  # of the step's own growth; a count that changes faster is near zero, and not a power
_DEFECT, _DEFECT_SHARE = 0.01, 0.1  # what a step's slopes may leave unexplained: at least, and of the excess
_NO_SLOPE, _LEVEL = 1e-12, 1e-6  # of R: rounding, and one that says nothing
_FEW_BORN, _CROWDED = 0.3, 10.0  # times the births, and the population, without the invader
_PAST_PEAK = 0.9  # once R is below this share of its peak, and falls, it will not come back
_OF_EXCESS, _LAST_STEPS = 0.01, (1e-5, 3e-3)  # of Newton's method; they leave about their square
_RAREST = 1e-14  # of the invader: a mutant's count is tiny on either side of zero


def excess(stops: Stops) -> Array:
    """R − 1, squeezed into the range from −1 to 1."""
    return np.asarray((stops.y[:, -1] - 1) / (np.abs(stops.y[:, -1]) + 1))


def excess_slope(stops: Stops) -> Array:
    return np.asarray(2 * stops.tangent[:, -1] / (np.abs(stops.y[:, -1]) + 1) ** 2)


class Invasion(Continuation):
    """Curve k starts at the state `base[k]` of point k. Its y holds the free unknowns, then R."""

    most_turn, most_steps = 0.5, 400

    def __init__(
        self,
        equations: RestEquations,
        structure: FlowStructure,
        invader: Flags,
        residents: list[Flags],
        points: Points,
        base: Array,
        population: Array,
    ) -> None:
        """`residents` are the populations that it could oust."""
        scaled = 2 * invader + np.any([invader, *residents], axis=0)
        totals = tuple(total.sparing(scaled) for total in structure.totals)
        self.equations, self.invader, self.points = equations, invader, points.on_trial()
        self.structure, self.free = replace(structure, totals=totals), structure.free
        self.totals = kept_totals(equations, structure, self.points)
        self.base, self.population = base, np.maximum(population, row_sums(self.totals))
        self.peak = np.zeros(len(base))  # of R so far
        self._gains = gains_of(equations, invader)
        pinned = equations.leads[indices(total.replaced for total in totals)]
        entered = np.isin(
            np.arange(len(invader)), equations.targets[self._gains & structure.active & ~equations.keeps_age]
        )
        self._entered = np.setdiff1d(equations.leads[entered & invader], pinned)
        self._gain_sums = term_sums(equations, self._gains)
        self._other_sums = term_sums(equations, ~self._gains, with_losses=True)
        self._entered = self._entered[marked(self.free, equations.size)[self._entered]]
        self._is_inflow = 1.0 * equations.is_aged[equations.owners[self._entered]]
        owners, is_head = equations.owners[self.free], np.isin(self.free, equations.heads)
        self._heads, self._own = np.flatnonzero(is_head), np.flatnonzero(is_head & invader[owners])
        self._grows = invader[owners]  # by free unknown
        is_resident = np.any([np.zeros_like(invader), *residents], axis=0)[owners]
        shares = np.where(is_resident, _OUSTED, ROUNDED_ZERO)
        divides = (self._gains & equations.keeps_age).any()  # on a clock R is a divisor, and cannot pass zero
        self._births = equations.leads[equations.is_on_clock & divides]
        self._floors = np.column_stack(
            [base[:, self.free] * shares, np.full(len(base), 0.0 if divides else SMALL_R)]
        )
        # The groups of a compartment together weigh as much as one without groups.
        self._spans = _FASTEST_POWER * np.sqrt(equations.group_counts[owners[self._heads]])
        self._slack = np.where(equations.infected[owners[self._heads]], _RAREST, ACCURACY)
        self._residents = [
            (np.flatnonzero(own & ~np.isin(self.free, pinned)), np.flatnonzero(own & is_head))
            for resident in residents
            if (own := resident[owners]).any()
        ]

    def first(self) -> tuple[Stops, Array]:
        """Along the leading eigenvector of the invader's next generation; and its R at the base."""
        equations, own = self.equations, self.invader[self.equations.owners]
        count = self.population[:, None] * np.exp(LOWEST)
        x = np.where(own | (np.isin(np.arange(len(own)), self.free) & (self.base == 0)), count, self.base)
        local = equations.local(self.points, x)
        spread = spread_with(equations, self.points, self.base, x, local.slopes, self.invader, self._gains)
        shape = spread.leading_cases()
        own = own | (shape != 0)  # a clock counts the infections among those at risk
        shape *= count / row_sums(shape[:, self.free[self._own]])[:, None]
        guess = np.column_stack([np.where(own, shape, x)[:, self.free], spread.r0])
        return self.holding_count(np.arange(len(x)), guess), spread.r0

    def holding_count(self, curves: Indices, guess: Array, positive: Indices | None = None) -> Stops:
        """From a guess that may be far off."""
        normal = self.metric(curves, guess)[:, 0]
        return self.corrected(curves, guess, normal, most=PATIENT_STEPS, positive=positive)

    def grown(self, stops: Stops, leap: float) -> Stops:
        """The states with more of the invader, by this much in the logarithm."""
        guess = stops.y * np.where(np.append(self._grows, False), np.exp(leap), 1.0)
        return self.holding_count(stops.curves, guess, np.setdiff1d(self._heads, self._own))

    def states(self, curves: Indices, y: Array) -> Array:
        x = self.base[curves]
        x[:, self.free] = y[:, :-1]
        return x

    def count(self, y: Array) -> Array:
        return row_sums(y[:, self._own])

    def height(self, stops: Stops) -> Array:
        return np.asarray(np.log(self.count(stops.y) / self.population[stops.curves]))

    def is_overdrawn(self, stops: Stops) -> Flags:
        return np.asarray((stops.y[:, self._heads] < -self._slack * self.count(stops.y)[:, None]).any(axis=1))

    def has_ousted(self, stops: Stops) -> Flags:
        """Whether only rounding is left of some resident, so that the state is one without it."""
        before, ousted = self.base[stops.curves][:, self.free], np.zeros(len(stops.y), bool)
        for _, heads in self._residents:
            ousted |= row_sums(stops.y[:, heads]) < ROUNDED_ZERO * row_sums(before[:, heads])
        return ousted

    def linearised(self, curves: Indices, y: Array) -> tuple[Array, Array]:
        """An equation that the invader's gains enter reads R × (all other moves) + gains = 0."""
        equations, number, entered, free = self.equations, y[:, -1:], self._entered, self.free
        x, points = self.states(curves, y), self.points[curves]
        divided = Divided(self._gains, y[:, -1])
        residual, jacobian, local, by_number = pinned_rest(
            equations, self.structure, points, x, self.totals[curves], divided
        )
        gains, others, rows = self._gain_sums, self._other_sums, np.searchsorted(free, entered)
        by_number[:, rows] = others.amounts(local.amounts)[:, entered] - times(self._is_inflow, x[:, entered])
        residual[:, rows] = number * by_number[:, rows] + gains.amounts(local.amounts)[:, entered]
        jacobian[:, rows] = number[..., None] * others.block(local.slopes, entered, free)
        jacobian[:, rows] += gains.block(local.slopes, entered, free)
        jacobian[:, rows, rows] -= number * self._is_inflow
        jacobian = np.dstack([jacobian, by_number])
        for own, heads in self._residents:
            take_per_head(jacobian, residual, y, own, heads)
        return residual, jacobian

    def step_tolerance(self, y: Array) -> Array:
        """These states only bracket the equilibria, so R need only be on the right side of 1."""
        return np.asarray(np.clip(_OF_EXCESS * np.abs(y[:, -1] - 1), *_LAST_STEPS))

    def sizes(self, curves: Indices, y: Array) -> Array:
        sizes = np.maximum(np.abs(y), LEAST_SCALE * self.count(y)[:, None])
        sizes[:, -1] = np.abs(y[:, -1]) + SMALL_R
        return sizes

    def metric(self, curves: Indices, y: Array) -> Array:
        """The logarithms of the invader, of R, and of the head counts that were there before."""
        heads, gradients = self._heads, np.zeros((len(y), 2 + len(self._heads), y.shape[1]))
        gradients[:, 0, self._own] = 1 / self.count(y)[:, None]
        gradients[:, 1, -1] = 1 / (np.abs(y[:, -1]) + SMALL_R)
        floors = self._floors[curves][:, heads]
        weights = np.where(floors > 0, 1 / (np.abs(y[:, heads]) + floors), 0.0)
        gradients[:, 2 + np.arange(len(heads)), heads] = weights / self._spans
        return gradients

    def room(self, here: Stops) -> Array:
        number, height, slope = here.y[:, -1], self.height(here), here.tangent[:, -1]
        has_fallen = (number < np.minimum(1, _PAST_PEAK * self.peak[here.curves])) & (slope <= _NO_SLOPE)
        ends = self.is_overdrawn(here) | (number < 0) | (np.log(number) > 2 * HIGHEST)
        ends |= (height < LOWEST - DECADE) | (height > HIGHEST) | ((height > 1) & has_fallen)
        if len(self._births):  # below R = 1 a cohort multiplies, until it never ends or needs no births
            born = row_sums(self.states(here.curves, here.y)[:, self._births])
            is_barren = born < _FEW_BORN * row_sums(self.base[here.curves][:, self._births])
            is_crowded = row_sums(here.y[:, self._heads]) > _CROWDED * self.population[here.curves]
            ends |= (number < 1) & ((height > 1) | is_barren | is_crowded)
        is_flat = (np.abs(slope) < _LEVEL * number) & ((height < _RARE) | (height > _ABUNDANT))
        return np.where(ends, 0.0, np.where(is_flat, 4 * DECADE, DECADE))

    def aim(self, here: Stops, step: Array) -> tuple[Array, Array]:
        """Each unknown is taken to change by a steady factor."""
        shift = self._floors[here.curves]
        power = np.nan_to_num(here.tangent / (here.y + shift)).clip(-_FASTEST_POWER, _FASTEST_POWER)
        guess = here.y + (here.y + shift) * np.expm1(power * step[:, None])
        return guess, self.normal(here, guess)

    def strain(self, old: Stops, new: Stops, step: Array) -> Array:
        """The slopes at its ends must explain the change of R, or R might have passed 1 twice."""
        before, after = excess(old), excess(new)
        defect = np.abs(after - before - step * (excess_slope(old) + excess_slope(new)) / 2)
        strain = defect / (_DEFECT + _DEFECT_SHARE * np.minimum(np.abs(before), np.abs(after)))
        if self.equations.jumps:  # however small a jump is, R may pass 1 on both its sides
            points, sides = self.points[old.curves], self.equations.sides
            left, right = (sides(points, self.states(end.curves, end.y)) for end in (old, new))
            strain[(left != right).any(axis=1)] = np.inf
        return np.asarray(strain)
