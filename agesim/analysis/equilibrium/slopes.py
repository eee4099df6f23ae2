"""Formulas of the unknowns with their exact slopes, for all cells at once.

A slope that passes through sums over groups is a product along a path: the slope of the formula by its
outermost sum, that sum's weight, the slope of its body by the next sum, and so on down to an unknown. Each
factor has few axes, and only their product has those of the formula and of the unknown together.
"""

import functools
import math
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from agesim import limits
from agesim.analysis.equilibrium.points import Formulas, Points
from agesim.analysis.equilibrium.size import require_at_most
from agesim.formula.derivative import derivative
from agesim.formula.evaluate import Value, cell_numbers, evaluate
from agesim.formula.groups import Indexed, cells_of, index_of, shape_of
from agesim.formula.separate import largest_parts
from agesim.formula.sums import contracted, without_sums_in_integrals
from agesim.formula.traversal import substitute
from agesim.formula.tree import Axes, Node, Op, array_of, symbol
from agesim.model.symbols import uses_state
from agesim.model.system import System
from agesim.numerics.aliases import Array, Indices, Numbers
from agesim.numerics.batched import indices, product, times

_Names = tuple[Hashable, ...]  # of axes: a free index, or a summed one with its depth


class _Factor(NamedTuple):
    node: Node
    axes: _Names
    is_weight: bool = False
    summed: Hashable = None  # the axis that ends with this weight


class _Path(NamedTuple):
    factors: tuple[_Factor, ...]  # from the unknown outward
    unknown: Node
    unknown_axes: _Names

    @property
    def is_direct(self) -> bool:
        """It passes through no sum."""
        return len(self.factors) == 1


class _SlopeRun(NamedTuple):
    """The entries of one formula by one path."""

    formula: int
    path: _Path
    axes: _Names
    span: slice


class Slopes:
    """Entry n is a part of the slope of the formulas' cell `rows[n]` by the unknown `columns[n]`.

    There is an entry wherever a formula uses an unknown, even if only in a condition.
    """

    def __init__(self, system: System, formulas: Sequence[Indexed], unknowns: Collection[Node]) -> None:
        self._firsts = dict(zip(map(array_of, unknowns), _firsts([x.axes for x in unknowns]), strict=False))
        self._local: dict[Node, list[tuple[Node, Node]]] = {}
        formulas = [Indexed(_cut_at_sums(node), axes) for node, axes in formulas]
        *first_rows, self.count = _firsts([axes for _, axes in formulas])
        paths = [(k, path) for k, (node, _) in enumerate(formulas) for path in self._paths(node, {})]
        runs, count = list[_SlopeRun](), 0
        for k, path in sorted(paths, key=lambda item: not item[1].is_direct):
            axes = tuple(dict.fromkeys((*formulas[k].axes, *path.unknown_axes)))
            runs.append(_SlopeRun(k, path, axes, slice(count, count := count + math.prod(_shape(axes)))))
        require_at_most(
            system, count, limits.SLOPES_AT_REST, "links between a flow and a cell that it depends on"
        )

        self.rows, self.columns = np.empty((2, count), np.intp)
        self.is_curved = np.empty(count, bool)
        for k, path, axes, span in runs:
            cells = cells_of(formulas[k].axes)
            self.rows[span].reshape(cells, -1)[:] = first_rows[k] + np.arange(cells)[:, None]
            columns = _aligned(self._columns(path.unknown), path.unknown_axes, axes)[0]
            self.columns[span].reshape(_shape(axes))[...] = columns
            self.is_curved[span] = any(uses_state(factor.node) for factor in path.factors)

        direct = [Indexed(x.path.factors[0].node, formulas[x.formula].axes) for x in runs if x.path.is_direct]
        self._long, self._direct = runs[len(direct) :], sum(cells_of(item.axes) for item in direct)
        factors = (factor for item in self._long for factor in item.path.factors)
        self._factors = list(dict.fromkeys(factor.node for factor in factors if not factor.is_weight))
        self._formulas = Formulas(system, [*formulas, *direct, *self._factors], unknowns)

    def values(self, points: Points, x: Array) -> Array:
        """Of the formulas alone."""
        return self._formulas(points, x)[:, : self.count]

    def with_slopes(self, points: Points, x: Array) -> Array:
        """The values of the formulas, then the entries."""
        found, known = self._formulas(points, x), self.count + self._direct
        if not self._long:
            return found
        results = np.empty((len(x), self.count + len(self.rows)))
        results[:, :known], entries = found[:, :known], results[:, self.count :]
        spans = dict(zip(self._factors, self._formulas.spans[-len(self._factors) :], strict=True))
        for rows, bindings in self._formulas.batches(points):
            factors = {
                node: found[rows, span].reshape(-1, *shape_of(node.axes)) for node, span in spans.items()
            }
            for _, path, axes, span in self._long:
                entries[rows, span] = _along(path, axes, factors, bindings.values).reshape(len(rows), -1)
        return results

    def _columns(self, unknown: Node) -> Indices:
        axes = unknown.label if unknown.op is Op.ELEMENT else ()
        cells = cell_numbers(axes, unknown.args[1:], unknown.axes)
        return np.reshape(self._firsts[array_of(unknown)] + cells, (1, *shape_of(unknown.axes)))

    def _paths(self, node: Node, names: Mapping[Node, Hashable], depth: int = 0) -> Iterator[_Path]:
        def named(item: Node, names: Mapping[Node, Hashable]) -> _Names:
            return tuple(names.get(axis, axis) for axis in item.axes)

        for part, slope in self._local_slopes(node):
            own = _Factor(slope, named(slope, names))
            if part.op is not Op.CONTRACTION:
                yield _Path((own,), part, named(part, names))
                continue
            index, weight = part.label
            inner = {**names, index: (index, depth)}
            for path in self._paths(part.args[0], inner, depth + 1):
                summed = None if inner[index] in path.unknown_axes else inner[index]
                through = _Factor(weight, named(weight, inner), True, summed)
                yield path._replace(factors=(*path.factors, through, own))

    def _local_slopes(self, node: Node) -> list[tuple[Node, Node]]:
        """By each unknown and each sum that it holds outside all sums."""
        if node not in self._local:
            parts = largest_parts([node], lambda x: x.op is Op.CONTRACTION or array_of(x) in self._firsts)
            sums = {x: symbol("sum", k) for k, x in enumerate(parts) if x.op is Op.CONTRACTION}
            cut, back = substitute(node, sums) if sums else node, {name: x for x, name in sums.items()}
            slopes = [(x, derivative(cut, sums.get(x, x))) for x in parts if uses_state(x)]
            self._local[node] = [(x, substitute(slope, back)) for x, slope in slopes] if sums else slopes
        return self._local[node]


def _cut_at_sums(node: Node) -> Node:
    return contracted(without_sums_in_integrals(node)) if node.has_groups else node


def _firsts(axes: Sequence[Axes]) -> list[int]:
    """Where each array begins, and where the last one ends."""
    firsts: list[int] = np.cumsum(indices([0, *map(cells_of, axes)])).tolist()
    return firsts


@functools.lru_cache(maxsize=1024)
def _shape(axes: _Names) -> tuple[int, ...]:
    return tuple(index_of(axis[0] if isinstance(axis, tuple) else cast(Node, axis)).size for axis in axes)


def _aligned(values: Numbers, axes: _Names, over: _Names) -> Numbers:
    """By point first, and with a length of 1 on the axes that it lacks."""
    ordered = values.transpose(0, *(1 + axes.index(axis) for axis in over if axis in axes))
    sizes = (size if axis in axes else 1 for axis, size in zip(over, _shape(over), strict=True))
    return ordered.reshape(len(values), *sizes)


def _along(
    path: _Path, over: _Names, factors: Mapping[Node, Array], constants: Mapping[Node, Value]
) -> Array:
    values, axes = factors[path.factors[0].node], path.factors[0].axes
    for factor in path.factors[1:]:
        node = factor.node
        other = np.asarray(evaluate(node, constants))[None] if factor.is_weight else factors[node]
        both = tuple(dict.fromkeys((*factor.axes, *axes)))
        if factor.summed is None:
            values, axes = _times(_aligned(other, factor.axes, both), _aligned(values, axes, both)), both
        else:
            values, axes = _summed(other, factor.axes, values, axes, factor.summed)
    return np.broadcast_to(_aligned(values, axes, over), (len(values), *_shape(over)))


def _times(left: Array, right: Array) -> Array:
    """A product's sum shows a NaN or an infinity in one pass."""
    return plain if np.isfinite((plain := left * right).sum()) else times(left, right)


def _summed(
    left: Array, left_axes: _Names, right: Array, right_axes: _Names, summed: Hashable
) -> tuple[Array, _Names]:
    """Their product, summed over one axis as a product of matrices."""
    shared = tuple(axis for axis in left_axes if axis in right_axes and axis != summed)
    down, across = (tuple(x for x in axes if x not in (*shared, summed)) for axes in (left_axes, right_axes))

    def matrices(values: Array, axes: _Names, *parts: _Names) -> Array:
        over = sum(parts, ())
        whole = np.broadcast_to(_aligned(values, axes, over), (len(values), *_shape(over)))
        return whole.reshape(len(values), *(math.prod(_shape(part)) for part in parts))

    left = matrices(left, left_axes, shared, down, (summed,))
    right = matrices(right, right_axes, shared, (summed,), across)
    found = product(np.nan_to_num(left, posinf=0.0, neginf=0.0), np.nan_to_num(right, posinf=0.0, neginf=0.0))
    is_finite = np.isfinite(left).all(axis=(0, 1, 2)) & np.isfinite(right).all(axis=(0, 1, 3))
    for k in np.flatnonzero(~is_finite):
        terms = times(left[..., k, None], right[..., None, k, :])
        found += np.where(np.isfinite(terms), 0.0, terms)
    axes = (*shared, *down, *across)
    return found.reshape(len(right), *_shape(axes)), axes
