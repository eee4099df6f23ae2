"""Whether a functional rises along a run by more than the error of computing it."""

import numpy as np

from agesim.analysis.lyapunov.report import Verdict
from agesim.analysis.simulation.functional import FunctionalPath
from agesim.formula.traversal import walk
from agesim.formula.tree import ONE, ZERO, Node, Op, integral, make, where
from agesim.numerics.aliases import Array, Indices
from agesim.numerics.rounding import EPSILON
from agesim.numerics.unsigned import unsigned

_LEAST_SAMPLES, _WITHIN_A_STEP = 64, np.array([0.0, 0.5])
_JUST_BEFORE = 1 - 2.0**-36  # a jump: well beyond the resolution of time
_ROUNDING, _SIZE_TOLERANCE = 32 * EPSILON, 1e-2  # of the size of the terms, which may be rough
_SAFETY = 2.0  # a difference of two solves is an estimate of the error, not a bound
_STANDSTILL = 1.5  # a fall so much slower than beside it might hide a rise
_ZOOMS = 5  # each places the ends of a rise eight times as well
_EIGHTHS = np.linspace(0, 1, 9)[1:-1]


class Samples:
    """The values at rising times, each with a bound on its error."""

    def __init__(self, fine: FunctionalPath, coarse: FunctionalPath, until: float) -> None:
        """The two paths differ in every approximation, so their difference shows the error of both."""
        self.fine, self.until = fine, until
        edges = fine.solution.step_times
        steps = (edges[:-1, None] + np.diff(edges)[:, None] * _WITHIN_A_STEP).ravel()
        grid = np.linspace(0, fine.solution.end, _LEAST_SAMPLES + 1)
        self.time = np.unique(np.concatenate([steps, grid, fine.solution.discontinuities * _JUST_BEFORE]))
        self.value = fine.at(self.time)
        size = fine.densities.workspace.part(_rounding_size, fine.formula)
        sizes = fine.densities.evaluate([size], grid, tolerance=_SIZE_TOLERANCE)[0]
        known = np.abs(np.append(sizes, self.value))
        sizes[~np.isfinite(sizes)] = known[np.isfinite(known)].max(initial=0.0)
        self._differences = self.time, _envelope(np.abs(self.value - coarse.at(self.time)))
        self._sizes = grid, _envelope(sizes, 1)

    @property
    def error(self) -> Array:
        quadrature = self.fine.solution.tolerance * np.abs(np.nan_to_num(self.value, posinf=0, neginf=0))
        differences, sizes = (np.interp(self.time, *table) for table in (self._differences, self._sizes))
        return np.asarray(_SAFETY * differences + _ROUNDING * sizes + quadrature)

    def add(self, times: Array) -> None:
        if len(times := np.setdiff1d(times, self.time)):
            order = np.argsort(merged := np.append(self.time, times))
            self.time, self.value = merged[order], np.append(self.value, self.fine.at(times))[order]

    def split(self, intervals: Indices) -> None:
        intervals = np.unique(np.clip(intervals, 0, len(self.time) - 2))
        self.add((self.time[intervals, None] + np.diff(self.time)[intervals, None] * _EIGHTHS).ravel())

    def near_standstills(self) -> Indices:
        """The intervals in which the fall nearly stops."""
        widths = np.diff(self.time)
        slopes, blur = np.diff(self.value) / widths, 2 * self.error[1:] / widths
        before, own, after = slopes[:-2], slopes[1:-1], slopes[2:]
        steepest = np.minimum(before, after)
        is_slowest = (own >= np.maximum(before, after)) & (steepest < _STANDSTILL * own) & (own < 0)
        found = 1 + np.flatnonzero(is_slowest & (own - steepest > blur[1:-1]))
        return np.concatenate([found - 1, found, found + 1])

    def largest_rise(self) -> tuple[int, int] | None:
        """The samples between which the value rises most, even if the errors are taken against it."""
        judged = np.searchsorted(self.time, self.until, side="right")
        highest, lowest = (self.value + self.error)[:judged], (self.value - self.error)[:judged]
        proven = np.nan_to_num(lowest - np.minimum.accumulate(highest), nan=0.0, posinf=np.inf)
        top = int(proven.argmax())
        return (int(highest[:top].argmin()), top) if proven[top] > 0 else None


def judge(
    fine: FunctionalPath, coarse: FunctionalPath, output_times: Array, until: float
) -> tuple[Verdict, Samples]:
    """Rises after the time `until` do not count."""
    with np.errstate(invalid="ignore", over="ignore"):
        samples = Samples(fine, coarse, until)
        samples.add(output_times)
        for _ in range(2):
            samples.split(samples.near_standstills())
        for _ in range(_ZOOMS):
            if ends := samples.largest_rise():
                samples.split(np.add.outer(ends, [-1, 0]))
        rise: tuple[float, ...] = (0.0,)
        if ends := samples.largest_rise():
            low, top = ends
            rise = samples.value[top] - samples.value[low], samples.time[low], samples.time[top]
        shown = np.searchsorted(samples.time, output_times)
        return Verdict(samples.value[shown], samples.error[shown], *rise), samples


def _envelope(values: Array, neighbours: int = 3) -> Array:
    """The largest nearby: a difference that changes sign passes through zero, but the error does not."""
    padded = np.pad(np.nan_to_num(values, posinf=0.0), neighbours, mode="edge")
    return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, 2 * neighbours + 1).max(axis=1))


def _rounding_size(root: Node) -> Node:
    """The formula as if nothing in it cancelled. Near the equilibrium, x − 1 − log x is far below its terms.

    Unlike `rounding_scales`, it looks inside integrals.
    """
    found: dict[Node, Node] = {}
    for node in walk([root]):
        parts = [found[arg] for arg in node.args]
        x, y = (node.args[0], node.args[-1]) if node.args else (ZERO, ZERO)
        match node.op:
            case Op.ADD | Op.SUBTRACT:
                found[node] = parts[0] + parts[1]
            case Op.MULTIPLY:
                found[node] = parts[0] * unsigned(y) + unsigned(x) * parts[1]
            case Op.DIVIDE:
                found[node] = parts[0] * unsigned(1 / y)
            case Op.POWER if y.op is Op.NUMBER and y.label >= 1:
                found[node] = y * parts[0] * unsigned(x) ** (y - 1)
            case Op.ABS:
                found[node] = parts[0]
            case Op.LOG:
                found[node] = ONE + unsigned(node)
            case Op.WHERE:
                found[node] = where(x, parts[1], parts[2])
            case Op.SUM:
                found[node] = make(Op.SUM, parts[0], label=node.label)
            case Op.INTEGRAL if node.uses_kind("time"):
                found[node] = unsigned(integral(parts[0], node.label, *node.args[1:]))
            case _:
                found[node] = unsigned(node)
    return found[root]
