"""A clock at rest. There every cohort lives the same life, so one characteristic gives all densities.

Eight lives under different inputs are followed at once, in the same legs, so their differences are smooth.
"""

import contextlib
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from agesim.errors import ComputationError
from agesim.model.clock import Clock
from agesim.model.system import System
from agesim.native.vectors import WIDTH
from agesim.numerics.aliases import Array
from agesim.numerics.batched import powers
from agesim.numerics.polynomials import TERMS
from agesim.numerics.quadrature import FAR
from agesim.numerics.rounding import NEARBY, TINY
from agesim.numerics.routine import Bindings
from agesim.solver.cohorts.ages import AgeLayout, layout_of
from agesim.solver.cohorts.engine import ClockEngine
from agesim.solver.cohorts.interface import serve
from agesim.solver.cohorts.snapshot import Snapshot
from agesim.solver.cohorts.state import Task, Trouble
from agesim.solver.history.timeline import ROW, Timeline, monomials_of

EXACT, FOR_SLOPES, ROUGH = 1e-11, 1e-5, 1e-2  # tolerances; legs are held to a tenth of them
_FURTHER, _FURTHER_WITH_FIELDS = 64.0, 4.0  # the ages known grow by this factor, until nobody gets older
_STILL_ADDING = 1e-6  # of a tally, at the age that stands for infinity: it diverges
_FIELD_TAIL, _FEW_THERE = 1e-6, 1e-3  # Galerkin's error in a tally is about the square of the first
_MOST_KEPT, _MOST_ANSWERS = 128, 16  # sets of parameters, and answers for each
_DREGS, _NEAR_ZERO = 1e-14, 1e-6  # of the peak so far, and of a leg's largest value
_FIRST_LEGS = 512
Result = TypeVar("Result")
_MOST_GROWTH = 1e3


class LaidOutAnew(Exception):
    """The fields have other modes now, so whoever asked must begin again."""


class SolvedShapes(NamedTuple):
    """The fields' shapes under some inputs and amplitudes, and how they change with those."""

    shapes: Array
    given: Array  # the inputs, then the amplitudes
    slopes: Array  # by mode, flat, and by what is given
    system: Array  # of Newton's method, for the modes of the fields that are there


@dataclass
class LifeTable:
    """What is kept for one set of parameters."""

    bindings: Bindings
    layout: AgeLayout
    last: SolvedShapes | None = None
    answers: dict[bytes, Array] = field(default_factory=dict)  # by the inputs


class Lives:
    """Inputs and outputs are by life and row; see `ClockState.rows` and `StepSums`."""

    def __init__(self, clock: Clock, system: System, has_fields: bool = True) -> None:
        """Without `has_fields`, each is the same at all ages."""
        self.engine, self._has_fields = ClockEngine(clock, system), has_fields
        self.state, self._tables = self.engine.state, dict[Hashable, LifeTable]()
        self.state.is_at_rest = 1
        self._key: Hashable = None
        cells = self.engine.formulas.cell_count
        self._profile = Timeline(times=np.zeros(_FIRST_LEGS), rows=np.zeros((_FIRST_LEGS, cells, ROW)))

    def choose(self, key: Hashable, bindings: Callable[[], Bindings]) -> None:
        if key == self._key:
            return
        self._key = None
        if key not in self._tables:
            if len(self._tables) >= _MOST_KEPT:
                self._tables.clear()
            own = bindings()
            longest = self.engine.ages.longest_stay(own)
            self._tables[key] = LifeTable(own, self._layout(own, longest if longest < math.inf else 1.0))
        self.table = self._tables[key]
        self.engine.bind(self.table.bindings)
        self.engine.lay_out(self.table.layout)
        self._key = key

    def _layout(self, bindings: Bindings, needed: float) -> AgeLayout:
        ages = self.engine.ages
        return ages.layout(bindings, needed) if self._has_fields else ages.without_kernels(bindings, needed)

    def _lay_out(self, layout: AgeLayout) -> None:
        self.table.layout, self.table.last, self.table.answers = layout, None, {}
        self.engine.lay_out(layout)
        if self._has_fields and self.state.mixing.cells:
            raise LaidOutAnew

    def follow(
        self, inputs: Array, tolerance: float, is_like_last: bool = False, may_grow: bool = False
    ) -> Array:
        """NaN for lives that cannot be followed. Of a tally that diverges, `limits` has the last body.

        A cohort only grows where an analysis has weighted its moves, and then it may never end.
        """
        outputs, limits = [], []
        born = np.abs(inputs[:, : len(self.state.peaks)]).max(axis=0, initial=0.0).sum()
        self.state.ceiling = math.inf if may_grow else _MOST_GROWTH * born
        for first in range(0, len(inputs), WIDTH):
            batch = inputs[np.minimum(np.arange(first, first + WIDTH), len(inputs) - 1)]
            found, last = self._follow(batch, tolerance, is_like_last)
            outputs.append(found)
            limits.append(last)
        self.limits = np.vstack(limits)[: len(inputs)]
        return np.vstack(outputs)[: len(inputs)]

    def answer(self, inputs: Array) -> Array:
        """To a few cases. R0, the growth rate and the search for endemic states ask the same questions."""
        if (found := self.table.answers.pop(key := inputs.tobytes(), None)) is None:
            found = self.follow(inputs, EXACT, may_grow=True)
        self.table.answers = {**dict(list(self.table.answers.items())[1 - _MOST_ANSWERS :]), key: found}
        return found

    def _follow(self, inputs: Array, tolerance: float, is_like_last: bool) -> tuple[Array, Array]:
        state = self.state
        while True:
            state.steady[:], ages = inputs.T, self.table.layout.ages
            if not is_like_last:  # errors are measured against the peaks, which a rough life finds
                state.peaks[:], state.sums.scales[:] = 0.0, 0.0
                self._live(ROUGH)
            is_done = self._live(tolerance)
            found, last = state.sums.found.T.copy(), state.sums.at_end.T.copy()
            if not is_done or ages.is_bounded or state.faded:
                return found if is_done else found * np.nan, last
            if ages.fault:
                raise ages.fault
            if ages.oldest >= FAR:
                return np.where(
                    np.abs(last) * ages.oldest > _STILL_ADDING * np.abs(found), np.inf, found
                ), last
            factor = _FURTHER_WITH_FIELDS if self._has_fields and state.mixing.cells else _FURTHER
            self._lay_out(self._layout(self.table.bindings, factor * ages.oldest))

    def _live(self, tolerance: float) -> bool:
        self.state.tolerance = tolerance
        while (trouble := serve(self.state, self._profile, Task.REST.value)) == Trouble.NO_ROOM:
            self._profile.enlarge("times", "rows")
        if trouble == Trouble.CIRCLE:
            raise self.engine.fault("at rest")
        return not trouble

    def profile(self, inputs: Array) -> Snapshot:
        """Of one life."""
        self.state.is_recording = 1
        try:
            self.follow(inputs[None], EXACT)
        finally:
            self.state.is_recording = 0
        count, cells = self._profile.count, len(self.state.peaks)
        coefficients = _without_dregs(monomials_of(self._profile.rows[:count]))
        edges = self._profile.times[: count + 1].copy()
        switches = self.engine.switch_ages(
            self.table.bindings, edges, inputs[cells : self.engine.input_count]
        )
        return Snapshot(
            edges, coefficients, np.zeros(0), np.zeros((0, cells)), np.sort([*self.state.breaks, *switches])
        )

    def mixed(self, moments: Array) -> Array:
        """The fields' modes from their bodies' moments, both by life, cell and mode."""
        mesh = self.table.layout.mesh
        by_cell = moments.swapaxes(0, 1) @ mesh.kernels[mesh.numbers].swapaxes(1, 2)
        return by_cell.swapaxes(0, 1)

    def require_resolved(self, modes: Array, moments: Array) -> None:
        """Of one life, by cell and mode. Refines the fields' panels if their last modes matter."""
        ages, mesh, _ = self.table.layout
        if mesh.degrees == 1:
            return
        modes, moments = (np.abs(x).reshape(len(x), -1, mesh.degrees) for x in (modes, moments))
        sizes = modes[..., 0] + NEARBY * modes[..., 0].max(axis=1, keepdims=True) + TINY
        older = np.cumsum(moments[:, ::-1, 0], axis=1)[:, ::-1]
        there = np.minimum(older / (_FEW_THERE * older[:, :1] + TINY), 1.0).max(axis=0)
        roughness = there * (modes[..., -2:].sum(axis=2) / sizes).max(axis=0) / _FIELD_TAIL
        if (roughness > 1).any():
            kernels = self.engine.ages.kernels
            if not (finer := kernels.refined(self.table.bindings, mesh, roughness)):
                raise ComputationError(kernels.too_rough("its state at rest is not found"))
            self._lay_out(layout_of(ages, finer))


def _without_dregs(coefficients: Array) -> Array:
    """A density that has faded while others go on is left with its legs' errors, which may be negative."""
    values = coefficients @ powers(np.linspace(-1, 1, 2 * TERMS), TERMS).T
    sizes = np.abs(values).max(axis=2)
    has_faded = sizes < _DREGS * np.maximum.accumulate(sizes)
    return np.where((has_faded & (values.min(axis=2) < _NEAR_ZERO * sizes))[..., None], 0.0, coefficients)


def again_if_laid_out_anew(work: Callable[[], Result]) -> Result:
    while True:
        with contextlib.suppress(LaidOutAnew):
            return work()
