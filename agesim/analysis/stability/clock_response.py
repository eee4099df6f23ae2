"""H(λ): how a clock's tallies and its fields' moments answer to inputs that vary like e^(λt).

The inputs are the inflows, the signals and the fields' modes. The densities then vary like e^(λt) ψ(a), and ψ
is followed over all ages, from gate to gate, on panels that are refined to suit the roots in question.
"""

import itertools
from functools import cached_property

import numpy as np

from agesim.analysis.stability.far_ages import FAR_AGES, limit_of
from agesim.analysis.stability.linear_life import LinearLife
from agesim.errors import ComputationError
from agesim.numerics.aliases import Array, Flags, Indices, Numbers
from agesim.numerics.graphs import Graph
from agesim.solver.cohorts.legs import INSET
from agesim.solver.cohorts.snapshot import distinct_ages
from agesim.solver.radau.tableau import NODES, STAGES

_PHASE = 3.0  # the most |λ| × width: a panel then turns e^(−λa) to within 3e-10
_FIRST_PANELS, _MOST_PANELS = 32, 4096
_LEGS = 4  # of the profile, to a panel: integrals are of twice the order of its polynomials
_SPARE = 1.3  # the panels are made finer than asked, lest they be made again
_STEEPEST, _ROUNDING = 1e100, 1e-10  # of a rate at a far age; the latter relative
_HEAVY_TAIL, _WORTH_RESOLVING = 1e3, 64.0  # in ages of `_half`: a life so long has one, and where it begins
_AFTER_BREAKS = 192  # panels at most. With no jump ahead, what is left of an oscillation never shows
_MOST_DOUBT, _FADED = 1e-10, 1e-28  # from the ages that are left out; and of its peak, a density there


class ClockResponse:
    """The panels, which all parts of H share."""

    def __init__(self, life: LinearLife) -> None:
        self.life, self._oldest, (ages, mesh, _) = life, life.seeded.oldest, life.layout
        self.mode_count = mesh.kernels.shape[1] * len(mesh.numbers)
        has_heavy_tail = not ages.is_bounded and self._oldest > _HEAVY_TAIL * self._half
        self._usual = _WORTH_RESOLVING * self._half if has_heavy_tail else self._oldest
        self._breaks = life.layout.breaks if life.seeded.breaks is None else life.seeded.breaks
        switches = self._breaks[life.layout.break_at(self._breaks, -1) < 0]  # those that move with a signal
        jumps = np.concatenate([ages.kinks, life.gates, mesh.jumps[:-1], switches])
        self._last_jump = jumps.max(where=jumps <= self._oldest, initial=0.0)
        self.frequency = self._speed = _PHASE * _FIRST_PANELS / self._usual
        self._lay_out()

    @cached_property
    def _half(self) -> float:
        """The greatest age by which a density has fallen to half its peak, among those that ever do."""
        sizes = np.abs(self.life.seeded.coefficients).sum(axis=2)
        last = len(sizes) - (sizes > sizes.max(axis=0) / 2)[::-1].argmax(axis=0)
        return float(self.life.seeded.edges[last.max(where=last < len(sizes), initial=1)])

    def _coarse_edges(self) -> Array:
        """They follow the life itself, and the layer behind each break that the largest root makes."""
        breaks, legs = self._breaks, self.life.seeded.edges
        breaks = distinct_ages(breaks[breaks < self._oldest * (1 - INSET)], self._oldest)
        edges, layer = [breaks], _PHASE / self._speed * 2.0 ** np.arange(64)
        for low, high in itertools.pairwise(breaks):
            own = legs[(legs > low) & (legs < high)][_LEGS - 1 : -1 : _LEGS]
            own = own if len(own) else np.array([(low + high) / 2])
            edges += [own, low + layer[low + 2 * layer < own[0]]]
        return distinct_ages(*edges)

    def _lay_out(self) -> None:
        life, coarse, width = self.life, self._coarse_edges(), _PHASE / self.frequency
        widths = np.where(coarse[:-1] < self._last_jump, width, max(width, self._usual / _AFTER_BREAKS))
        counts = np.where(coarse[:-1] < self._usual, np.ceil(np.diff(coarse) / widths), 1)
        if counts.sum() > _MOST_PANELS:
            cause = f"oscillations as fast as {self.frequency:.3g} need over {_MOST_PANELS:,} panels of age"
            raise ComputationError(f"stability cannot be decided: {cause}")
        self.edges = np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), coarse)
        ages = self.edges[:-1, None] + np.diff(self.edges)[:, None] * np.asarray(NODES)
        ages = np.minimum(ages, self.edges[1:, None] * (1 - INSET)).ravel()
        slopes, (panels, shapes) = life.slopes(ages), life.field_shapes(ages)
        self.slopes = slopes.reshape(-1, STAGES, *slopes.shape[1:])
        self.field_panels, self.shapes = panels[::STAGES], shapes.reshape(-1, STAGES, shapes.shape[1])
        if not np.isfinite(slopes).all():
            age = ages[np.isfinite(slopes).all(axis=(1, 2)).argmin()]
            raise ComputationError(f"stability cannot be decided: a flow has no slope at a = {age:.6g}")

    def refined_for(self, roots: Numbers) -> bool:
        """Whether the panels were too wide for these."""
        frequency, speed = np.abs(roots.imag).max(initial=0.0), np.abs(roots).max(initial=0.0)
        if frequency <= self.frequency and speed <= self._speed:
            return False
        self.frequency = _SPARE * frequency if frequency > self.frequency else self.frequency
        self._speed = max(self._speed, 2 * speed)
        self._lay_out()
        return True

    @cached_property
    def gates(self) -> dict[float, Array]:
        """By age, in the shape of a stage's `slopes`. They do nothing to the fields."""
        fields = len(self.life.layout.mesh.numbers)
        return {age: np.pad(self.life.gate(age), (0, fields)) for age in self.life.gates.tolist()}

    @cached_property
    def links(self) -> Flags:
        """Whether one of ψ and the bodies ever takes from one of ψ, the signals and the fields."""
        return np.asarray(np.any([self.slopes.any(axis=(0, 1)), *self.gates.values()], axis=0))

    @cached_property
    def graph(self) -> Graph:
        """From each cell to those that it takes from."""
        cells = self.life.cell_count
        return Graph(cells, *np.nonzero(self.links[:cells, :cells]))

    def _variables_of(self, count: int) -> Indices:
        """For so many inputs or outputs, the column or row of `links`: modes stand for their field."""
        plain = count - self.mode_count
        size = self.life.layout.mesh.kernels.shape[1]
        return np.append(np.arange(plain), plain + np.arange(self.mode_count) // size)

    @cached_property
    def inputs(self) -> Indices:
        return self._variables_of(self.links.shape[1] - len(self.life.layout.mesh.numbers) + self.mode_count)

    @cached_property
    def outputs(self) -> Indices:
        return self.life.cell_count + self._variables_of(self.life.tally_count + self.mode_count)

    @cached_property
    def pattern(self) -> Flags:
        """Of H."""
        cells = self.life.cell_count
        reach = np.array([self.graph.reached(row) for row in self.links[:, :cells]])
        through = np.hstack([reach, reach @ self.links[:cells, cells:] | self.links[:, cells:]])
        return through[np.ix_(self.outputs, self.inputs)]

    def decay(self, is_counted: Flags) -> float:
        """How fast these cells, and those that they take from, fade at great ages."""
        life, cells = self.life, self.life.cell_count
        if life.layout.ages.is_bounded:
            return np.inf
        last = np.array([self._oldest * (1 - INSET)])
        chosen = self.graph.reached(is_counted) & life.is_open(last)[0]
        rates = [
            np.nan_to_num(life.slopes(last, age)[0, :cells, :cells]).clip(-_STEEPEST, _STEEPEST)
            for age in FAR_AGES
        ]
        decays, classes = [np.inf], self.graph.components
        for number in np.unique(classes[chosen]):
            own = np.flatnonzero(chosen & (classes == number))
            far, further = (-np.linalg.eigvals(x[np.ix_(own, own)]).real.max() for x in rates)
            if further < -_ROUNDING * np.abs(rates[1][np.ix_(own, own)]).max():
                raise ComputationError(
                    "stability cannot be decided: a few cases multiply as their cohort ages"
                )
            decays.append(np.inf if further >= _STEEPEST / 2 else max(limit_of(far, further), 0.0))
        return float(min(decays))

    def panels_for(self, cells: Flags) -> int:
        """So many hold all that matters of these, though others may go on for ever."""
        if self.life.layout.ages.is_bounded:
            return len(self.slopes)
        sizes = np.abs(self.life.seeded.coefficients[:, cells]).sum(axis=2)
        last = np.flatnonzero((sizes > _FADED * sizes.max(axis=0)).any(axis=1)).max(initial=0)
        return min(int(np.searchsorted(self.edges, self.life.seeded.edges[last + 1])), len(self.slopes))

    def leftmost(self, cells: Flags) -> float:
        """Left of this the panels are too wide, or the ages beyond them matter."""
        if self.life.layout.ages.is_bounded:
            return -self.frequency
        peaks = np.abs(self.life.seeded.coefficients).sum(axis=2).max(axis=0)
        last = min(self._usual, self.edges[self.panels_for(cells)])
        left = np.abs(self.life.seeded.at(np.array([last]))[0]) / peaks
        share = left.max(where=cells & (peaks > 0), initial=0.0)
        return float(np.clip(np.log(share / _MOST_DOUBT) / last, -self.frequency, 0.0))
