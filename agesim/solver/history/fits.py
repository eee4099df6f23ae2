"""The functions of age that a run needs of an aged compartment: fitted cell by cell, and kept."""

import math

import numpy as np

from agesim.ages.initial_data import InitialCohorts, InitialData, factor_and_shape
from agesim.ages.kernels import FittedKernels
from agesim.ages.rates import Delays, Rates
from agesim.formula.groups import cells_of
from agesim.formula.tree import ONE, Node, log
from agesim.model.symbols import varies
from agesim.model.system import Aged
from agesim.native.views import zero_lanes
from agesim.numerics.aliases import Array
from agesim.numerics.fitter import FitOptions, knots_from
from agesim.numerics.panels import Panels, empty_panels
from agesim.numerics.routine import Bindings
from agesim.solver.history.convolution import BOUND
from agesim.solver.history.recent import Recent

BEYOND_OLDEST = 1 + 1e-9  # rates are fitted a little further than anybody gets, whatever rounding does
LEAST_STAY = 1e-250  # added to a chance of staying that may underflow, before its logarithm is taken
_KERNEL_ROOM = 32  # panels
_KEPT_WEIGHTS, _LEAST_KEPT = 2048, 16  # pairs of steps, for all of a compartment's kernels and for each
_MANY_KINKS, _SHARP = 256, 1e-3  # of so many, only those count that bend by this much of the largest value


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


def _rates_of(aged: Aged) -> Rates:
    columns = [aged.hazard, *(item.weight for item in aged.integrals)]
    if aged.stay is not ONE and aged.compartment.initial_density:
        columns.append(log(aged.stay + LEAST_STAY))  # panels must shrink with what the start is divided by
    return Rates(aged, columns[0], columns[1:], [guard for guard in aged.guards if not varies(guard.value)])


class Fits:
    """A solve repeats no fit unless a value that it uses has changed, and cells with equal values share one.

    `axes` are those by which the fits can differ. A start that is a function of age times a `factor` for
    the group adds none.
    """

    def __init__(self, aged: Aged, start: Node) -> None:
        self.aged, self.rates, given = aged, _rates_of(aged), aged.compartment.start
        self.factor, shape = factor_and_shape(start)
        self._initial = None if aged.compartment.initial else given and InitialData(self.rates, shape, given)
        formulas = [aged.hazard, aged.longest_stay, *(guard.value for guard in aged.guards)]
        formulas += [item.weight for item in aged.integrals]
        formulas += [node for item in aged.delays for node in (item.age, item.weight)]
        used = {axis for node in (*formulas, shape if self._initial else ONE) for axis in node.axes}
        self.axes = tuple(axis for axis in aged.axes if axis in used)
        kinds = cells_of(self.axes)
        self._recent_initial, self._recent = Recent[InitialCohorts](kinds), Recent[FittedKernels](kinds)
        self._no_start = InitialCohorts(empty_panels(1, 1))

    @property
    def has_start(self) -> bool:
        """As a density or a history."""
        return self._initial is not None

    def initial(self, bindings: Bindings, longest: float, tolerance: float, sliver: float) -> InitialCohorts:
        if not (data := self._initial):
            return self._no_start
        return self._recent_initial.get(
            (data.key(bindings), longest, tolerance, sliver),
            lambda: InitialCohorts(data.fitter.new_panels()),
            lambda into: data.fit(bindings, longest, tolerance, sliver, into),
        )

    def fitted(self, bindings: Bindings, delays: Delays, options: FitOptions, end: float) -> FittedKernels:
        key = (self.rates.fitter.routine.key(bindings), delays, options, end)
        return self._recent.get(key, self._new, lambda into: self._fit(bindings, delays, options, into))

    def _new(self) -> FittedKernels:
        integrals, delays = len(self.aged.integrals), len(self.aged.delays)
        slots = max(_KEPT_WEIGHTS // (cells_of(self.axes) * integrals), _LEAST_KEPT)
        return FittedKernels(
            rates=self.rates.fitter.new_panels(),
            rate_tails=np.zeros((1, integrals)),
            kernels=empty_panels(integrals, _KERNEL_ROOM),
            kernel_tails=np.zeros((_KERNEL_ROOM, integrals)),
            weight_keys=np.zeros((slots, 3)),
            weights=zero_lanes(slots * integrals, BOUND + 1),
            is_signed=np.zeros(integrals, np.int64),
            delay_ages=np.zeros(delays),
            delay_weights=np.zeros(delays),
        )

    def _fit(self, bindings: Bindings, delays: Delays, options: FitOptions, fitted: FittedKernels) -> None:
        integrals = len(self.aged.integrals)
        self.rates.fit(bindings, options, into=fitted.rates)
        kinks, sharp = kinks_of(fitted.rates)
        if ends := [age for age in (delays.longest_stay, *delays.ages) if 0 < age < math.inf]:
            kinks, sharp = knots_from(kinks, ends), knots_from(sharp, ends)
        fitted.kinks, fitted.sharp_kinks, fitted.has_kernels = kinks, sharp, False
        fitted.weight_keys.fill(0.0)
        fitted.delay_ages[:], fitted.delay_weights[:] = delays.ages, delays.weights
        fitted.is_signed[:] = self.rates.fitter.first_negative[1 : integrals + 1] >= 0
        if len(fitted.rate_tails) < fitted.rates.count:
            fitted.rate_tails = np.zeros((len(fitted.rates.means), integrals))
