"""What a tree means, in plain NumPy. Integrals, curves and applied functions are left to later stages."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from agesim.formula.groups import cells_of, index_of, is_index, shape_of
from agesim.formula.traversal import walk
from agesim.formula.tree import INDEX, ONE, Axes, Node, Op, symbol

Value = float | NDArray[np.float64]


def _log_gamma(x: Value) -> Any:
    from scipy.special import gammaln  # slow to import, and seldom needed

    return gammaln(x)


_MEANINGS: dict[Op, Callable[..., Any]] = {
    Op.ADD: np.add,
    Op.SUBTRACT: np.subtract,
    Op.MULTIPLY: lambda x, y: np.where((x == 0) | (y == 0), 0.0, x * y),
    Op.DIVIDE: np.divide,
    Op.POWER: np.power,
    Op.LESS: lambda x, y: 1.0 * (x < y),
    Op.LESS_EQUAL: lambda x, y: 1.0 * (x <= y),
    Op.EQUAL: lambda x, y: 1.0 * (x == y),
    Op.WHERE: lambda condition, x, y: np.where(condition != 0, x, y),
    Op.MIN: np.minimum,
    Op.MAX: np.maximum,
    Op.ABS: np.abs,
    Op.FLOOR: np.floor,
    Op.EXP: np.exp,
    Op.LOG: np.log,
    Op.SQRT: np.sqrt,
    Op.SIN: np.sin,
    Op.COS: np.cos,
    Op.TAN: np.tan,
    Op.TANH: np.tanh,
    Op.LOG_GAMMA: _log_gamma,
}
_MOST_FACTORS = 16
_OF_GROUPS = (Op.ELEMENT, Op.SUM, Op.SPECTRAL_RADIUS)


class _Memo(NamedTuple):
    symbols: list[Node]
    inputs: list[Value]
    result: Value


_LAST: WeakKeyDictionary[Node, _Memo] = WeakKeyDictionary()


def evaluate(node: Node, values: Mapping[Node, Value]) -> Value:
    """`values` gives every symbol, and may give any subtree. Faults give NaN or inf.

    The result has the node's axes. Without groups, the values may be arrays of points, which broadcast.
    """
    return _remembered(node, values) if node.has_groups else _computed(node, values)


def spread_over(value: Any, axes: Axes, over: Axes) -> NDArray[Any]:
    """A view, with the shape of `over`, of a value that has some of these axes."""
    return np.broadcast_to(_aligned(value, axes, over), shape_of(over))


def cell_numbers(axes: Axes, positions: Sequence[Node], over: Axes) -> NDArray[np.int64]:
    """For each cell of `over`, flat, the cell of `axes` at these positions. Beyond an end, the nearest."""
    numbers = np.zeros(shape_of(over), np.int64)
    for size, position in zip(shape_of(axes), positions, strict=True):
        numbers = numbers * size + _aligned(_offsets(_computed(position, {}), size), position.axes, over)
    return numbers.ravel()


def _remembered(node: Node, values: Mapping[Node, Value]) -> Value:
    """The same inputs give the same array, so a sweep repeats no work on a matrix that it leaves alone."""
    if node in values:
        return values[node]
    last = _LAST.get(node)
    symbols = last.symbols if last else [symbol(*x) for x in node.symbols if x[0] != INDEX]
    if any(item not in values for item in symbols):
        return _computed(node, values)
    inputs = [values[item] for item in symbols]
    if not (last and all(map(is_same, last.inputs, inputs))):
        last = _LAST[node] = _Memo(symbols, inputs, _computed(node, values))
    return last.result


def is_same(one: Value, other: Value) -> bool:
    """Arrays never change, so they are told apart by identity."""
    return one is other or (isinstance(one, float) and isinstance(other, float) and one == other)


def _computed(root: Node, values: Mapping[Node, Value]) -> Value:
    def is_leaf(node: Node) -> bool:
        return node in values or node.op in (Op.SUM, Op.SPECTRAL_RADIUS)

    known: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in walk([root], is_leaf):
            if node in values:
                known[node] = np.asarray(values[node], dtype=float)
            elif node.op in _MEANINGS:
                operands = (_aligned(known[arg], arg.axes, node.axes) for arg in node.args)
                known[node] = _MEANINGS[node.op](*operands)
            elif node.op is Op.ELEMENT:
                known[node] = _element(node, known)
            elif is_leaf(node):
                known[node] = _reduced(node, values) if node is root else _remembered(node, values)
            else:
                known[node] = _given(node)
    result: NDArray[np.float64] = known[root]
    return result if np.ndim(result) else float(result)


def _given(node: Node) -> Any:
    if node.op in (Op.NUMBER, Op.ARRAY):
        return node.label if node.op is Op.NUMBER else node.label.values
    if is_index(node):
        return np.arange(1.0, index_of(node).size + 1)
    raise ValueError(f"no value was given for {node.op.name} {node.label}")


def _aligned(value: Any, axes: Axes, over: Axes) -> Any:
    """With a length of 1 on the axes that it lacks."""
    if not axes or axes == over:
        return value
    ordered = np.transpose(value, np.argsort([over.index(axis) for axis in axes]))
    return ordered.reshape([index_of(axis).size if axis in axes else 1 for axis in over])


def _offsets(positions: Any, size: int) -> NDArray[np.int64]:
    """A scenario is refused unless what lies beyond an end goes unused."""
    return np.asarray(np.clip(positions, 1, size) - 1).astype(np.int64)


def _element(node: Node, known: Mapping[Node, Any]) -> Any:
    whole, *positions = node.args
    if tuple(positions) == node.axes:
        return known[whole]
    pairs = zip(positions, shape_of(node.label), strict=True)
    return known[whole][tuple(_aligned(_offsets(known[x], size), x.axes, node.axes) for x, size in pairs)]


def _reduced(node: Node, values: Mapping[Node, Value]) -> Any:
    (body,), bound = node.args, node.label
    if node.op is Op.SUM and (product := _sum_of_products(node, values)) is not None:
        return product
    whole = spread_over(_computed(body, values), body.axes, (*node.axes, *bound))
    if node.op is Op.SUM:
        return whole.sum(axis=-1)
    matrices = whole.reshape(*shape_of(node.axes), -1, cells_of(bound[: len(bound) // 2]))
    is_finite = np.isfinite(matrices).all(axis=(-2, -1))
    roots = np.linalg.eigvals(np.where(is_finite[..., None, None], matrices, 0.0))
    return np.where(is_finite, np.abs(roots).max(axis=-1), np.nan)


def is_plain(node: Node) -> bool:
    """Whether `evaluate` needs nothing but the values of the symbols."""
    return all(item.op in _MEANINGS or item.op in _OF_GROUPS or not item.args for item in walk([node]))


def _sum_of_products(node: Node, values: Mapping[Node, Value]) -> Any:
    """Without forming the product, if that has more axes than any factor. None where 0 × inf may matter."""
    (body,), factors = node.args, list[Node]()
    pending = [body]
    while pending and len(factors) < _MOST_FACTORS:
        if (item := pending.pop()).op in (Op.MULTIPLY, Op.DIVIDE) and item.axes == body.axes:
            pending += item.args if item.op is Op.MULTIPLY else (item.args[0], item.args[1] ** -ONE)
        else:
            factors.append(item)
    if pending or any(item.axes == body.axes for item in factors) or not body.uses(node.label[0]):
        return None
    operands = list[Any]()
    for item in factors:
        operands += _computed(item, values), [*map(body.axes.index, item.axes)]
    result = np.einsum(*operands, [*map(body.axes.index, node.axes)], optimize="greedy")
    return None if np.isnan(result).any() else result


def like_cells(axes: Axes, over: Axes) -> NDArray[np.int64]:
    """By cell of `over`: the cell of `axes`, with the other indices at their first position."""
    return cell_numbers(axes, [axis if axis in over else ONE for axis in axes], over)
