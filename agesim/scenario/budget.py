"""Keeps formulas within the limits while they grow: ten short definitions can mean 2¹⁰⁰⁰ terms."""

from agesim import limits
from agesim.formula.traversal import walk
from agesim.formula.tree import Node, Op

# A node holds the set of its free symbols. So many of them take about the memory that we allow a node.
_SYMBOLS_PER_OPERATION = 40
_VISITS_PER_OPERATION = 2


class OverBudget(Exception):
    """Its text is the message for the user."""


class Budget:
    def __init__(self) -> None:
        self.symbols = 0
        self.operations = 0.0
        self._depths: dict[Node, tuple[int, int]] = {}  # of operations, and of integrals still open

    def read(self, symbols: int) -> None:
        self.symbols += symbols
        if self.symbols > limits.SYMBOLS:
            raise OverBudget(f"the formulas pass the limit of {limits.SYMBOLS:,} numbers, names and signs")

    def spend(self, operations: float) -> None:
        self.operations += operations
        if self.operations > limits.EXPANDED_OPERATIONS:
            raise _written_out(f"the formulas pass the limit of {limits.EXPANDED_OPERATIONS:,} operations")

    def reindex(self, *roots: Node) -> None:
        """Pay for giving formulas other indices, which takes time even if it makes no new node."""
        self.spend(len(walk(roots, lambda node: not node.has_groups)) / _VISITS_PER_OPERATION)

    def admit(self, root: Node) -> Node:
        """Pay for those parts of a tree that are new."""
        if root not in self._depths:
            for node in walk([root], self._depths.__contains__):
                if node not in self._depths:
                    self._measure(node)
        return root

    def _measure(self, node: Node) -> None:
        self.spend(1 + len(node.symbols) / _SYMBOLS_PER_OPERATION)
        below = [self._depths[arg] for arg in node.args]
        depth = 1 + max((depth for depth, _ in below), default=0)
        integrals = (node.op is Op.INTEGRAL) + max((integrals for _, integrals in below), default=0)
        if depth > limits.EXPANDED_DEPTH:
            raise _written_out(f"this formula is deeper than the limit of {limits.EXPANDED_DEPTH:,} levels")
        if integrals > limits.INTEGRAL_NESTING:
            raise _written_out(f"this formula passes the limit of {limits.INTEGRAL_NESTING} nested integrals")
        # An integral that depends on no outer variable is computed once, wherever it stands.
        if node.op is Op.INTEGRAL and not node.uses_kind("bound"):
            integrals = 0
        self._depths[node] = depth, integrals


def _written_out(cause: str) -> OverBudget:
    return OverBudget(f"with definitions written out, {cause}")
