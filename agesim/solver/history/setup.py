"""Sets up one aged compartment for the stepper: fits its functions of age, and owns its arrays."""

import math

import numpy as np

from agesim import limits
from agesim.ages.initial_data import Start, hazard_curve
from agesim.errors import ComputationError, InputError, Problem
from agesim.formula.tree import ONE, ZERO, Node, Op, less, log, rewrite
from agesim.model.system import Aged, inflow, moves
from agesim.native.vectors import WIDTH
from agesim.numerics.aliases import Array
from agesim.numerics.approximation import Ending, Outcome
from agesim.numerics.fitter import FitError, Fitter, curve_of, knots_from
from agesim.numerics.panels import Panels, empty_panels, enlarge_panels
from agesim.numerics.quadrature import FAR
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import AGE
from agesim.solver.history.varying_setup import LiveRates, age_parts
from agesim.solver.radau.state import TERM_ROWS, Cohorts
from agesim.solver.radau.tableau import LEFT
from agesim.solver.variables import Variables

DEPLETED = 720.0  # exp(−720) is below the smallest normal number
FIRST_ROOM = 128  # steps
_ONSET = -13.0  # standard deviations
_MANY_KINKS = 256
_SHARP = 1e-3


def kinks_of(panels: Panels) -> tuple[Array, Array]:
    """All switch points, and the sharp ones: of a long table, only those where it visibly bends."""
    inner = panels.is_switch[1 : panels.count].nonzero()[0] + 1
    kinks = panels.edges[inner]
    if len(kinks) <= _MANY_KINKS:
        return kinks, kinks
    means = panels.means[: panels.count, : max(panels.means.shape[1] - 1, 1)]
    bends = np.abs(np.diff(means, 2, axis=0, prepend=means[:1], append=means[-1:]))
    is_sharp = (bends > _SHARP * np.abs(means).max(axis=0)).any(axis=1)
    return kinks, kinks[is_sharp[inner] | is_sharp[inner - 1]]


def _with_late_onset(root: Node) -> Node:
    """A lognormal hazard takes hundreds of panels and steps to rise from 1e-290, which a live compartment
    pays for in the square. There it begins at 1e-37 of its size instead."""
    return rewrite(
        root, lambda node: less(_ONSET, node.args[0]) * node if node.op is Op.NORMAL_HAZARD else None
    )


class Ages:
    def __init__(self, aged: Aged, start: Node, variables: Variables) -> None:
        self.aged, self.name, self.start = aged, aged.compartment.name, Start(aged, start)
        self.fixed_guards = [guard for guard in aged.guards if not moves(guard.value)]
        columns = [aged.hazard, *(ZERO if moves(item.weight) else item.weight for item in aged.integrals)]
        extras = [*age_parts(aged), *(guard.value for guard in self.fixed_guards)]
        if aged.stay is not ONE and aged.compartment.initial_density:
            # The start is divided by the stay, so panels must shrink as it vanishes.
            extras.append(log(aged.stay + 1e-250))
        columns += [node for node in dict.fromkeys(extras) if node not in columns]
        self._guard_columns = [columns.index(guard.value) for guard in self.fixed_guards]
        columns = [_with_late_onset(node) for node in columns] if aged.is_live else columns
        self._rates = Fitter(columns, AGE, Ending.DEPLETED)
        self.live_rates = LiveRates(aged, variables)
        integrals = len(aged.integrals)
        terms = np.zeros((integrals + len(aged.taps), TERM_ROWS, WIDTH))
        self.cohorts = Cohorts(
            inflow=variables.index[inflow(self.name)],
            first_measure=variables.index[aged.integrals[0].symbol],
            rates=self._rates.panels,
            rate_tails=np.zeros((0, integrals)),
            kernels=empty_panels(integrals, 256),
            kernel_tails=np.zeros((256, integrals)),
            is_signed=np.zeros(integrals, np.int64),
            tap_ages=np.zeros(len(aged.taps)),
            tap_weights=np.zeros(len(aged.taps)),
            is_live=aged.is_live,
            live=self.live_rates.live,
            start=self.start.panels,
            start_tails=np.zeros(0),
            kept=np.zeros(FIRST_ROOM),
            entered=np.zeros(FIRST_ROOM),
            blocks=np.zeros((FIRST_ROOM // 2, 2, WIDTH)),
            atoms=np.zeros((4, 2)),
            sums=np.zeros((integrals, WIDTH)),
            sizes=np.zeros(integrals),
            moments=np.zeros((integrals, LEFT + 1, WIDTH)),
            terms=terms,
            term_cells=terms,
        )
        self.longest = math.inf
        self.is_people = np.zeros(integrals, np.int64)  # the stepper's, once it is built

    def load(
        self, bindings: Bindings, constants: list[float], end: float, tolerance: float, sliver: float
    ) -> None:
        """`constants` are the longest stay, then each tap's age and weight."""
        cohorts, start = self.cohorts, self.start
        self.longest = longest = constants[0]
        if self.aged.compartment.history:
            rates = self._fit_rates(bindings, min(longest, FAR), 0.01 * tolerance, sliver, 0.0)
            with_hazard = bindings.extended({}, {hazard_curve(self.name): curve_of(rates, -1)})
            start.fit(with_hazard, longest, rates.edges[rates.count], tolerance, sliver)
        elif start.given:
            start.fit(bindings, longest, longest, tolerance, sliver)
        reach = min(longest, (start.extent + end) * (1 + 1e-9))
        rates = self._fit_rates(bindings, reach, tolerance, sliver, start.extent)
        for guard, column in zip(self.fixed_guards, self._guard_columns, strict=True):
            if not math.isnan(age := self._rates.first_negative[column]):
                raise InputError(
                    Problem(
                        f"{guard.fault} at a = {self._onset(guard.value, bindings, age):.6g}", guard.place
                    )
                )
        kinks, sharp = kinks_of(rates)
        if ends := [age for age in (longest, *constants[1::2]) if 0 < age < math.inf]:
            kinks, sharp = knots_from(kinks, ends), knots_from(sharp, ends)
        cohorts.kinks, cohorts.sharp_kinks = kinks, sharp
        cohorts.tap_ages[:], cohorts.tap_weights[:] = constants[1::2], constants[2::2]
        cohorts.is_signed[:] = self._rates.first_negative[1 : len(cohorts.sums) + 1] >= 0
        self.is_people[:] = 1 - (cohorts.is_signed | self.live_rates.live.has_weight)
        if len(cohorts.rate_tails) < rates.count:
            cohorts.rate_tails = np.zeros((len(rates.means), len(cohorts.sums)))
        if len(cohorts.start_tails) < start.panels.count:
            cohorts.start_tails = np.zeros(len(start.panels.means))
        cohorts.atom_count = cohorts.has_new_atom = 0
        self.live_rates.load(bindings, rates.edges[rates.count], tolerance, sliver)

    def _fit_rates(
        self, bindings: Bindings, high: float, tolerance: float, sliver: float, anchor: float
    ) -> Panels:
        try:
            return self._rates.fit(bindings, high, tolerance, sliver, DEPLETED, anchor)
        except FitError as error:
            raise self._unfit(bindings, error) from None

    def _unfit(self, bindings: Bindings, error: FitError) -> ComputationError:
        fault = "is infinite or not a number" if error.outcome is Outcome.NOT_FINITE else "varies too wildly"
        place, near = self.aged.compartment.place, error.at * (1 + 1e-9) + 1e-9
        for guard in self.fixed_guards:
            if not np.isfinite(Routine([[guard.value]], [AGE]).at(bindings, [error.at, near])).all():
                place = guard.place
        hint = "For a stay that must end by some age, use `after` with a `density` and `until`."
        return ComputationError(
            Problem(f"a rate or weight of {self.name} {fault} near a = {error.at:.6g}", place, hint)
        )

    def _onset(self, value: Node, bindings: Bindings, negative_at: float) -> float:
        routine, low, high = Routine([[value]], [AGE]), 0.0, negative_at
        for _ in range(3):
            ages = np.linspace(low, high, 1001)
            last = np.append(0, np.flatnonzero(routine.at(bindings, ages[:-1])[:, 0] >= 0))[-1]
            low, high = ages[last], ages[last + 1]
        return float(low)

    def survival_to_the_end(self) -> float:
        """Of the fixed hazard and the other stays, up to the end of a fixed stay."""
        rates = self.cohorts.rates
        if rates.edges[rates.count] < self.longest:
            return 0.0
        hazard = rates.coefficients[rates.count - 1, -1].sum() if rates.count else 0.0
        return float(self.cohorts.tap_weights[0]) * math.exp(-hazard)

    def make_room(self) -> None:
        cohorts = self.cohorts
        for panels in (cohorts.kernels, cohorts.live.exposure, cohorts.live.spare):
            if panels.count == len(panels.means):
                if panels.count > limits.PANELS:
                    raise ComputationError(
                        f"the ages of {self.name} need more than the limit of {limits.PANELS:,} panels"
                    )
                enlarge_panels(panels)
        if len(cohorts.kernel_tails) < len(cohorts.kernels.means):
            cohorts.enlarge("kernel_tails")
