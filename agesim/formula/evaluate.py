"""What a tree means, in plain NumPy. Integrals, curves and applied functions are left to later stages."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agesim.formula.traversal import walk
from agesim.formula.tree import Node, Op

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


def evaluate(node: Node, values: Mapping[Node, Value]) -> Value:
    """`values` gives every symbol, and may give any subtree. Arrays broadcast; faults give NaN or inf."""
    known: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for item in walk([node], values.__contains__):
            if item in values:
                known[item] = np.asarray(values[item], dtype=float)
            elif item.op is Op.NUMBER:
                known[item] = item.label
            elif item.op in _MEANINGS:
                known[item] = _MEANINGS[item.op](*(known[arg] for arg in item.args))
            else:
                raise ValueError(f"no value was given for {item.op.name} {item.label}")
    result: NDArray[np.float64] = known[node]
    return result if np.ndim(result) else float(result)


def is_plain(node: Node) -> bool:
    """Whether `evaluate` needs nothing but the values of the symbols."""
    return all(item.op in _MEANINGS or not item.args for item in walk([node]))
