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


class Slopes:
    """Entry n is a part of the slope of the formulas' cell `rows[n]` by the unknown `columns[n]`.

    There is an entry wherever a formula uses an unknown, even if only in a condition.
    """

    def __init__(self, system: System, formulas: Sequence[Indexed], unknowns: Collection[Node]) -> None:
        self._firsts = dict(zip(map(array_of, unknowns), _firsts([x.axes for x in unknowns]), strict=False))
        self._local: dict[Node, list[tuple[Node, Node]]] = {}
        formulas = [Indexed(_cut_at_sums(node), axes) for node, axes in formulas]
        *starts, self.count = _firsts([axes for _, axes in formulas])
        paths = [(k, path) for k, (node, _) in enumerate(formulas) for path in self._paths(node, {})]
        direct = [(k, path) for k, path in paths if len(path.factors) == 1]
        long = [(k, path) for k, path in paths if len(path.factors) > 1]
        spans = [
            (k, path, (*formulas[k].axes, *(x for x in path.unknown_axes if x not in formulas[k].axes)))
            for k, path in direct + long
        ]
        sizes = [math.prod(_shape(axes)) for _, _, axes in spans]
        require_at_most(
            system, sum(sizes), limits.SLOPES_AT_REST, "links between a flow and a cell that it depends on"
        )
        self.rows, self.columns = np.empty((2, sum(sizes)), np.intp)
        ends = np.cumsum([0, *sizes]).tolist()
        for (k, path, axes), first, stop in zip(spans, ends, ends[1:], strict=False):
            cells = cells_of(formulas[k].axes)
            self.rows[first:stop].reshape(cells, -1)[:] = starts[k] + np.arange(cells)[:, None]
            self.columns[first:stop].reshape(_shape(axes))[...] = _aligned(
                self._columns(path.unknown), path.unknown_axes, axes
            )[0]
        self.is_curved = np.repeat(
            [any(uses_state(x.node) for x in path.factors) for _, path, _ in spans], sizes
        ).astype(bool)
        self._long = [(path, axes, slice(*ends[n : n + 2])) for n, (_, path, axes) in enumerate(spans)][
            len(direct) :
        ]
        self._direct = ends[len(direct)]
        self._factors = list(
            dict.fromkeys(x.node for _, path in long for x in path.factors if not x.is_weight)
        )
        slopes = [Indexed(path.factors[0].node, formulas[k].axes) for k, path in direct]
        self._formulas = Formulas(system, [*formulas, *slopes, *self._factors], unknowns)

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
            for path, axes, span in self._long:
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
                yield path._replace(
                    factors=(*path.factors, _Factor(weight, named(weight, inner), True, summed), own)
                )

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
    return ordered.reshape(
        len(values), *(size if axis in axes else 1 for axis, size in zip(over, _shape(over), strict=True))
    )


def _along(
    path: _Path, over: _Names, factors: Mapping[Node, Array], constants: Mapping[Node, Value]
) -> Array:
    values, axes = factors[path.factors[0].node], path.factors[0].axes
    for factor in path.factors[1:]:
        other = (
            np.asarray(evaluate(factor.node, constants))[None] if factor.is_weight else factors[factor.node]
        )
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

    left, right = (
        matrices(left, left_axes, shared, down, (summed,)),
        matrices(right, right_axes, shared, (summed,), across),
    )
    found = product(np.nan_to_num(left, posinf=0.0, neginf=0.0), np.nan_to_num(right, posinf=0.0, neginf=0.0))
    if not (np.isfinite(left).all() and np.isfinite(right).all()):
        for k in np.flatnonzero(
            ~(np.isfinite(left).all(axis=(0, 1, 2)) & np.isfinite(right).all(axis=(0, 1, 3)))
        ):
            terms = times(left[..., k, None], right[..., None, k, :])
            found += np.where(np.isfinite(terms), 0.0, terms)
    axes = (*shared, *down, *across)
    return found.reshape(len(right), *_shape(axes)), axes
