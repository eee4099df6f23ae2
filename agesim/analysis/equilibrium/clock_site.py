"""Where the unknowns of a clock are, and its equations at rest: its measures are those of one life."""

from collections.abc import Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agesim.analysis.equilibrium.points import Divided, Points, bindings_of
from agesim.errors import AgesimError, InputError
from agesim.formula.groups import cells_of
from agesim.formula.tree import ZERO
from agesim.model.clock import Clock
from agesim.model.system import System
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import indices
from agesim.scenario.checked import parameter
from agesim.solver.cohorts.lives import ROUGH, Lives
from agesim.solver.cohorts.shapes import NUDGE, Life, life_under, nudges_of

_MOST_PROBED = 10_000


class WeightRows(NamedTuple):
    """The inputs that scale the arrivals of one flow at one target, by the target's cell."""

    rows: Indices
    cells: Indices
    terms: Indices
    of_terms: Indices  # their rows


class ClockBalance(NamedTuple):
    """By point and measure. Where one is endless, the rate at which it grows stands in its place."""

    values: Array
    is_endless: Flags
    by_inflow: Array
    by_signal: Array  # the amplitudes are signals too
    by_divisor: Array


class ClockSite:
    """Inputs are those of `ClockState`. Measures are its tallies, then the amplitudes."""

    def __init__(self, system: System, clock: Clock, cells: Indices, inflows: Indices) -> None:
        self.system, self.clock, self.cells, self.inflows = system, clock, cells, inflows
        self.measures = self.signals = self.signal_rows = self.discount_rows = self.discounted = indices([])
        self.weights: list[WeightRows] = []
        self.amplitude_count = sum(cells_of(item.axes) for item in clock.fields.values())
        self.input_count = len(cells) + sum(cells_of(node.axes) for node in clock.signal_families)
        self._parameters = {parameter(name): k for k, name in enumerate(system.scenario.parameters)}
        self._has_births = np.concatenate(
            [[system.aged[x.name].inflow is not ZERO] * cells_of(x.axes) for x in clock.members]
        )
        self._probed: dict[Hashable, Array] = {}

    @cached_property
    def _lives(self) -> Lives:
        return Lives(self.clock, self.system)

    @cached_property
    def _rough_lives(self) -> Lives:
        return Lives(self.clock, self.system, has_fields=False)

    def lives_at(self, points: Points, row: int, is_rough: bool = False) -> Lives:
        lives = self._rough_lives if is_rough else self._lives
        lives.choose(
            points.key(row, self._parameters), lambda: bindings_of(self.system, points, row, self._parameters)
        )
        return lives

    def inputs(self, inflows: Array, signals: Array, among: Flags, factors: Array | None = None) -> Array:
        """Nobody arrives in a compartment that is not `among`. The `factors` are by term."""
        inputs = np.zeros(self.input_count)
        inputs[: len(self.cells)] = inflows * among[self.cells]
        inputs[self.signal_rows] = signals[self.signals[: len(self.signal_rows)]]
        rows, cells, terms, of_terms = self._all_weights
        inputs[rows] = 1.0
        if factors is not None:
            chosen = factors[terms] != 1
            inputs[of_terms[chosen]] = factors[terms[chosen]]
        inputs[rows] *= among[cells]
        return inputs

    @cached_property
    def _all_weights(self) -> WeightRows:
        return WeightRows(*map(np.concatenate, zip([indices([])] * 4, *self.weights, strict=True)))

    def means(self, points: Points, signals: Array, among: Flags) -> Array:
        """Roughly, by point and measure, if one a unit of time entered each compartment `among` at age 0."""
        means = np.ones((len(points), len(self.measures)))
        for row in range(len(points)):
            amplitudes = signals[row, self.signals[len(self.signal_rows) :][: self.amplitude_count]]
            inputs = np.append(self.inputs(np.ones(len(self.cells)), signals[row], among[row]), amplitudes)
            try:
                if (key := (points.key(row, self._parameters), inputs.tobytes())) not in self._probed:
                    if len(self._probed) >= _MOST_PROBED:
                        self._probed.clear()
                    self._probed[key] = self.lives_at(points, row, True).follow(inputs[None], ROUGH, False)[0]
                means[row] = np.nan_to_num(self._probed[key], nan=1.0, posinf=np.inf)
            except AgesimError as error:
                points.fail(row, error)
        return means

    def life(self, point: Points, x: Array, signals: Array, among: Flags) -> Life:
        """Of one state, without slopes."""
        inputs, amplitudes = self.inputs(x[self.inflows], signals, among), x[self.amplitudes]
        nowhere, none = np.zeros((0, len(inputs))), np.zeros(len(self.measures), bool)
        return life_under(self.lives_at(point, 0), inputs, amplitudes, nowhere, none)

    @property
    def amplitudes(self) -> Indices:
        return self.measures[len(self.measures) - self.amplitude_count :]

    def balance(
        self, points: Points, x: Array, signals: Array, among: Flags, divided: Divided | None
    ) -> ClockBalance:
        """NaN for a point that fails."""
        shape, widths = (len(points), len(self.measures)), [len(self.cells), len(self.signal_rows), 1]
        values, is_endless = np.full(shape, np.nan), np.zeros(shape, bool)
        slopes = np.zeros((*shape, sum(widths) + self.amplitude_count))
        for row in range(len(points)):
            own = divided and Divided(divided.terms, divided.by[row])
            inputs, directions, nudges = self._nudged(x[row, self.inflows], signals[row], among, own)
            used = np.flatnonzero(directions.any(axis=1))
            try:
                endless = self._endless(points[indices([row])], signals[row], among)
                lives = self.lives_at(points, row)
                life = life_under(lives, inputs, x[row, self.amplitudes], directions[used], endless)
            except AgesimError as error:
                points.fail(row, error)
                continue
            is_endless[row] = np.isinf(life.measures)
            values[row] = np.where(is_endless[row], life.piling, life.measures)
            slopes[row][:, used] = life.slopes[:, : len(used)] / nudges[used]
            slopes[row][:, len(directions) :] = life.slopes[:, len(used) :]
        by_inflow, by_signal, by_divisor, by_amplitude = np.split(slopes, np.cumsum(widths), axis=2)
        by_signal = np.dstack([by_signal, by_amplitude])
        return ClockBalance(values, is_endless, by_inflow, by_signal, by_divisor[..., 0])

    def _nudged(
        self, inflows: Array, signals: Array, among: Flags, divided: Divided | None
    ) -> tuple[Array, Array, Array]:
        """The inputs; their changes by a nudge of each inflow, signal and the divisor; and the nudges."""
        factors = np.where(divided.terms, 1 / divided.by, 1.0) if divided else None
        inputs, cells = self.inputs(inflows, signals, among, factors), len(self.cells)
        rows = np.append(np.arange(cells), self.signal_rows)
        of_inflows = nudges_of(inputs[:cells], NUDGE * inputs[:cells].max())
        nudges = np.append(of_inflows, nudges_of(inputs[self.signal_rows], 0.0))
        directions = np.zeros((len(rows) + 1, len(inputs)))
        directions[np.arange(len(rows)), rows] = nudges
        directions[:cells] *= (among[self.cells] & (self._has_births | (inflows != 0)))[:, None]
        if divided:
            directions[-1] = (
                self.inputs(inflows, signals, among, factors / (1 + NUDGE * divided.terms)) - inputs
            )
        return inputs, directions, np.append(nudges, NUDGE * divided.by if divided else 1.0)

    def _endless(self, point: Points, signals: Array, among: Flags) -> Flags:
        """By measure, whether it would diverge if anybody came to it."""
        if self.lives_at(point, 0).table.layout.ages.is_bounded:
            return np.zeros(len(self.measures), bool)
        is_endless: Flags = np.isinf(self.means(point.on_trial(), signals[None], among[None])[0])
        if self.amplitude_count and is_endless.any():
            cells = [item.compartment for item in self.clock.members for _ in range(cells_of(item.axes))]
            item = cells[int(is_endless[: len(cells)].argmax())]
            message = f"some stay in `{item.name}` for ever, so a kernel in two ages has no state at rest"
            raise InputError(message, place=item.place, hint="Add deaths, or end the stay with `after`.")
        return is_endless

    def check_guards(self, points: Points, x: Array, signals: Array, where: str) -> None:
        for row in points.sound():
            try:
                engine, among = self.lives_at(points, row).engine, np.ones(self.cells.max() + 1, bool)
                if engine.formulas.guards:
                    self.life(points[indices([row])], x[row], signals[row], among)
                    if engine.state.negative_guard != -1:
                        raise InputError(engine.negative(f"at {where}"))
            except AgesimError as error:
                points.fail(row, error)
