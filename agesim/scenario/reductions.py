"""`@` and `spectral_radius`: which indices of their operands they use up."""

from collections import defaultdict
from typing import NamedTuple

from agesim.formula.groups import at, in_order, index_of, spectral_radius, summed, with_primes
from agesim.formula.parse import Call, Name
from agesim.formula.tokens import FormulaError
from agesim.formula.tree import Node
from agesim.scenario.subscripts import quoted_index

# The free indices as written, each with the name that first brings it in. The node of 0 * w has lost them.
Span = dict[Node, Name | Call]


class Spanned(NamedTuple):
    node: Node
    span: Span


def without(span: Span, indices: tuple[Node, ...]) -> Span:
    return {index: use for index, use in span.items() if index not in indices}


def matrix_product(matrix: Spanned, vector: Spanned, offset: int) -> Spanned:
    primed = in_order(index for index in matrix.span if index_of(index).primes)
    if not primed:
        hint = "It takes a matrix such as C[age, age'] on its left. For a sum of products, write sum(x * y)."
        raise FormulaError("the left side of @ has no primed index", offset, hint)
    renamed: dict[Node, Node] = {}
    for index in primed:
        plain, name = with_primes(index, 0), index_of(index).name
        if plain in renamed:
            message = f"the left side of @ has both {quoted_index(renamed[plain])} and {quoted_index(index)}"
            raise FormulaError(message, offset, f"Say which is summed: sum(x * y, {name}).")
        if plain in vector.span and index in vector.span:
            message = f"the right side of @ has both {quoted_index(plain)} and {quoted_index(index)}"
            stem = index_of(index).grouping
            hint = (
                f"Write A @ (B @ y), or for a product of matrices sum(A[{stem}, {name}'] * B[{name}', {name}]"
            )
            raise FormulaError(message, offset, f"{hint}, {name}').")
        renamed[plain] = index
    span = without(vector.span, (*renamed, *primed)) | without(matrix.span, primed)
    return Spanned(summed(matrix.node * at(vector.node, renamed), primed), span)


def dominant_eigenvalue(matrix: Spanned, offset: int) -> Spanned:
    """The rows and columns are the pairs of indices over one grouping. Any other index passes through."""
    by_grouping: dict[str, list[Node]] = defaultdict(list)
    for index in in_order(matrix.span):
        by_grouping[index_of(index).grouping].append(index)
    pairs = [indices for indices in by_grouping.values() if len(indices) > 1]
    if not pairs or any(len(pair) > 2 for pair in pairs):
        hint = "It takes a square matrix, with two indices over one grouping: C[age, age']."
        raise FormulaError("the argument of 'spectral_radius' is not a matrix", offset, hint)
    rows, columns = zip(*pairs, strict=True)
    return Spanned(spectral_radius(matrix.node, rows, columns), without(matrix.span, (*rows, *columns)))
