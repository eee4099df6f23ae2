"""Python's side of an aged compartment's history: its fits, its arrays, and what jumps do to it."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from agesim import limits
from agesim.ages.initial_data import InitialCohorts, InitialData
from agesim.ages.kernels import FittedKernels
from agesim.ages.rates import DEPLETED, Rates, hazard_reached
from agesim.errors import ComputationError
from agesim.formula.traversal import rewrite
from agesim.formula.tree import ONE, ZERO, Node, Op, less, log
from agesim.model.symbols import inflow, varies
from agesim.model.system import Aged
from agesim.native.records import integers
from agesim.native.vectors import WIDTH
from agesim.numerics.aliases import Array
from agesim.numerics.fitter import FitOptions, knots_from
from agesim.numerics.panels import Panels, empty_panels, enlarge_panels
from agesim.numerics.routine import Bindings
from agesim.solver.history.recent import Recent
from agesim.solver.history.state import TERM_ROWS, History, Method
from agesim.solver.history.timeline import LEFT, Timeline
from agesim.solver.history.varying_setup import VaryingSetup, age_parts
from agesim.solver.variables import Variables

FIRST_ROOM = 128  # steps
BEYOND_OLDEST = 1 + 1e-9  # rates are fitted a little further than anybody gets, whatever rounding does
_KERNEL_ROOM = 256  # panels
_ONSET = -13.0  # standard deviations; see `_with_late_onset`
_MANY_KINKS, _SHARP = 256, 1e-3  # of so many, only those count that bend by this much of the largest value
_ALL_TAKEN = -800.0  # stands for the logarithm of zero
LEAST_STAY = 1e-250  # added to a chance of staying that may underflow, before its logarithm is taken


class PointMass(NamedTuple):
    birth: float
    mass: float
    log_kept: float  # by the events before it


@dataclass
class CohortLog:
    """Who was in an aged compartment other than by its inflow, and what events left of everyone."""

    initial_extent: float  # the oldest age at t = 0
    point_masses: list[PointMass] = field(default_factory=list)
    event_times: list[float] = field(default_factory=list)
    log_kept: list[float] = field(default_factory=lambda: [0.0])  # before the first event, and after each


class _Fits(NamedTuple):
    kernels: FittedKernels
    parts: Panels


def kinks_of(panels: Panels) -> tuple[Array, Array]:
    """All switch points, and the sharp ones: of a long table, only those where it visibly bends."""
    inner = panels.is_switch[1 : panels.count].nonzero()[0]
    kinks = panels.edges[1:][inner]
    if len(kinks) <= _MANY_KINKS:
        return kinks, kinks
    means = panels.means[: panels.count, : max(panels.means.shape[1] - 1, 1)]
    bends = np.abs(np.diff(means, 2, axis=0, prepend=means[:1], append=means[-1:]))
    is_sharp = (bends > _SHARP * np.abs(means).max(axis=0)).any(axis=1)
    return kinks, kinks[is_sharp[inner] | is_sharp[inner + 1]]


def _with_late_onset(root: Node) -> Node:
    """A lognormal hazard takes hundreds of panels and steps to rise from 1e-290, which sums over cohorts
    pay for in the square. There it begins at 1e-37 of its size instead."""
    return rewrite(root, lambda x: less(_ONSET, x.args[0]) * x if x.op is Op.NORMAL_HAZARD else None)


def _rates_of(aged: Aged) -> Rates:
    columns = [aged.hazard, *(ZERO if varies(item.weight) else item.weight for item in aged.integrals)]
    guards, extras = [guard for guard in aged.guards if not varies(guard.value)], age_parts(aged)
    if aged.stay is not ONE and aged.compartment.initial_density:
        extras.append(log(aged.stay + LEAST_STAY))  # panels must shrink with what the start is divided by
    columns += [node for node in extras if node not in columns]
    if aged.has_varying_rates:
        columns = list(map(_with_late_onset, columns))
        guards = [replace(guard, value=_with_late_onset(guard.value)) for guard in guards]
    return Rates(aged, columns[0], columns[1:], guards)


class PreparedHistory:
    """It keeps its last few fits, so a solve repeats none unless a parameter that it uses has changed."""

    def __init__(
        self, aged: Aged, start: Node, variables: Variables, blocks: dict[tuple[int, int], int]
    ) -> None:
        """`blocks` are those of the step's matrix, by row and column."""
        self.aged, self._rates, given = aged, _rates_of(aged), aged.compartment.start
        self._initial = None if aged.compartment.initial else given and InitialData(self._rates, start, given)
        self._recent_initial, self._recent_fits = Recent[InitialCohorts](), Recent[_Fits]()
        self.initial = InitialCohorts(empty_panels(1, 1))
        signals, measures = variables.signals_of(aged), [variables.index[item] for item in aged.measures]
        self.varying = VaryingSetup(aged, signals)
        self.varying.rates.blocks = integers([[blocks[row, k] for k in signals.values()] for row in measures])
        integrals, terms = len(aged.integrals), np.zeros((len(measures), TERM_ROWS, WIDTH))
        self.history = History(
            method=Method.COHORTS if aged.has_varying_rates else Method.CONVOLUTION,
            inflow=(entering := variables.index[inflow(aged.name)]),
            first_measure=measures[0],
            inflow_blocks=integers([blocks[row, entering] for row in measures]),
            varying=self.varying.rates,
            initial=self.initial.panels,
            initial_tails=np.zeros(0),
            kept=np.zeros(FIRST_ROOM),
            entered=np.zeros(FIRST_ROOM),
            blocks=np.zeros((FIRST_ROOM // 2, 2, WIDTH)),
            births=np.zeros(4),
            masses=np.zeros(4),
            sums=np.zeros((integrals, WIDTH)),
            sizes=np.zeros(integrals),
            moments=np.zeros((integrals, LEFT + 1, WIDTH)),
            terms=terms,
            term_cells=terms,
        )

    def load(self, bindings: Bindings, end: float, tolerance: float, sliver: float) -> None:
        """Make ready for a solve."""
        history, data = self.history, self._initial
        delays = self._delays = self._rates.delays(bindings)
        if data:
            self.initial = self._recent_initial.get(
                (data.key(bindings), delays.longest_stay, tolerance, sliver),
                lambda: InitialCohorts(data.fitter.new_panels()),
                lambda into: data.fit(bindings, delays.longest_stay, tolerance, sliver, into),
            )
            history.initial = self.initial.panels
            if len(history.initial_tails) < history.initial.count:
                history.initial_tails = np.zeros(len(history.initial.means))
        extent = history.initial.end
        oldest = min(delays.longest_stay, (extent + end) * BEYOND_OLDEST)
        options = FitOptions(oldest, tolerance, sliver, DEPLETED, extent)
        key = (self._rates.fitter.routine.key(bindings), delays, options, end)
        fits = self._recent_fits.get(key, self._new_fits, lambda into: self._fit(bindings, options, into))
        history.fitted, history.varying.parts = fits
        history.point_mass_count = history.has_jumped = self._released = 0
        self.log = CohortLog(extent)
        for routine in self.varying.routines:
            routine.bind(bindings)
        history.varying.guard_sizes.fill(0)

    def _new_fits(self) -> _Fits:
        integrals, delays, parts = len(self.aged.integrals), len(self.aged.delays), self.varying.parts
        kernels = FittedKernels(
            rates=self._rates.fitter.new_panels(),
            rate_tails=np.zeros((1, integrals)),
            kernels=empty_panels(integrals, _KERNEL_ROOM),
            kernel_tails=np.zeros((_KERNEL_ROOM, integrals)),
            is_signed=np.zeros(integrals, np.int64),
            delay_ages=np.zeros(delays),
            delay_weights=np.zeros(delays),
        )
        return _Fits(kernels, parts.new_panels() if parts else self.varying.rates.parts)

    def _fit(self, bindings: Bindings, options: FitOptions, into: _Fits) -> None:
        fitted, delays, integrals = into.kernels, self._delays, len(self.aged.integrals)
        self._rates.fit(bindings, options, into=fitted.rates)
        kinks, sharp = kinks_of(fitted.rates)
        if ends := [age for age in (delays.longest_stay, *delays.ages) if 0 < age < math.inf]:
            kinks, sharp = knots_from(kinks, ends), knots_from(sharp, ends)
        fitted.kinks, fitted.sharp_kinks, fitted.has_kernels = kinks, sharp, False
        fitted.delay_ages[:], fitted.delay_weights[:] = delays.ages, delays.weights
        fitted.is_signed[:] = self._rates.fitter.first_negative[1 : integrals + 1] >= 0
        if len(fitted.rate_tails) < fitted.rates.count:
            fitted.rate_tails = np.zeros((len(fitted.rates.means), integrals))
        if self.varying.parts:
            self.varying.parts.fit(bindings, options._replace(high=fitted.rates.end), into.parts)

    def add_point_mass(self, now: float, mass: float) -> None:
        history, k = self.history, self.history.point_mass_count
        if k == len(history.masses):
            history.enlarge("births", "masses")
        history.births[k], history.masses[k] = now, mass
        history.point_mass_count, history.has_jumped = k + 1, 1
        self.log.point_masses.append(PointMass(now, mass, self.log.log_kept[-1]))

    def next_release(self) -> float:
        """When the oldest point mass reaches the longest stay."""
        waiting = self.log.point_masses[self._released : self._released + 1]
        return waiting[0].birth + self._delays.longest_stay if waiting else math.inf

    def release(self) -> float:
        """Take that point mass out at the end of a fixed stay, and give what is left of it."""
        rates, masses, delays = self.history.fitted.rates, self.history.masses, self._delays
        survival = delays.weights[0] * math.exp(-hazard_reached(rates)) * (rates.end >= delays.longest_stay)
        mass, masses[self._released] = float(masses[self._released]), 0.0
        self._released += 1
        return mass * survival

    def thin(self, timeline: Timeline, kept: float) -> None:
        """Leave this fraction of everyone."""
        history, steps = self.history, timeline.count
        for masses in (history.kept[:steps], history.blocks[: steps // 2], history.masses):
            np.multiply(masses, kept, out=masses)
        history.initial_kept *= kept
        history.has_jumped = 1  # at age zero, which propagates as a point mass does
        self.log.event_times.append(float(timeline.times[steps]))
        self.log.log_kept.append(self.log.log_kept[-1] + (math.log(kept) if kept else _ALL_TAKEN))

    def make_room(self, steps: int) -> None:
        history, fitted = self.history, self.history.fitted
        if len(history.kept) < steps:
            history.enlarge("kept", "entered", "blocks")
        for panels in (fitted.kernels, history.varying.carried, history.varying.spare):
            if panels.count == len(panels.means):
                if panels.count > limits.PANELS:
                    limit = f"the limit of {limits.PANELS:,} panels"
                    message = f"the ages of {self.aged.name} need more than {limit}"
                    raise ComputationError(message)
                enlarge_panels(panels)
        if len(fitted.kernel_tails) < len(fitted.kernels.means):
            fitted.enlarge("kernel_tails")
