"""Whether a formula over groups fits its place: no index left over, no shift too far, no part too large."""

from collections.abc import Sequence

from agesim import limits
from agesim.errors import Place
from agesim.formula.evaluate import is_plain
from agesim.formula.groups import cells_of, index_and_shift, index_of, shape_of
from agesim.formula.separate import largest_parts
from agesim.formula.tree import INDEX, Axes, Node, Op
from agesim.scenario.checked import PARAMETER, Among
from agesim.scenario.document import Scalar
from agesim.scenario.findings import Findings, quoted
from agesim.scenario.reductions import Spanned
from agesim.scenario.shifts import Overrun, Shifts
from agesim.scenario.subscripts import quoted_index
from agesim.scenario.vocabulary import ARGUMENT, Vocabulary


def check_size(subject: str, axes: Axes, place: Place, findings: Findings) -> bool:
    if len(axes) > limits.GROUPINGS:
        findings.error(f"{subject} passes the limit of {limits.GROUPINGS} indices", place)
    elif cells_of(axes) > limits.ARRAY_CELLS:
        sizes = " x ".join(f"{size:,}" for size in shape_of(axes))
        findings.error(f"{subject} has {sizes} cells, past the limit of {limits.ARRAY_CELLS:,}", place)
    else:
        return True
    return False


class ShapeCheck:
    def __init__(self, vocabulary: Vocabulary, findings: Findings) -> None:
        self.findings, self._shifts = findings, Shifts(vocabulary.axes)
        self._sound: set[Node] = set()

    def spans(self, term: Spanned, text: Scalar, cells: Sequence[Among], subject: str, mend: str) -> bool:
        """`subject` lacks any other index; `mend` says how to give it one, with {} for the index."""
        for index, use in term.span.items():
            if any(index not in among.axes for among in cells):
                name = index_of(index).name
                message = f"the index {quoted_index(index)} is left over: "
                message += f"{quoted(use.name)} has it, but " * (use.name != name) + f"{subject} does not"
                hint = f"Sum over it with sum(..., {name}), or pick one group in brackets{mend.format(name)}."
                if index_of(index).primes:
                    hint = f"Multiply by the matrix with @, or sum with sum(..., {name}){mend.format(name)}."
                self.findings.error(message, text.place_of(use.offset), hint)
                return False
        return True

    def is_sound(self, root: Node, place: Place, cells: Sequence[Among]) -> bool:
        """Of a formula at its place of use, with definitions written out."""
        if not self._parts_are_sound(root, place):
            return False
        for exists in dict.fromkeys(among.exists for among in cells):
            if overrun := self._shifts.overrun(root, exists):
                self._report(overrun, place)
                return False
        return True

    def _parts_are_sound(self, root: Node, place: Place) -> bool:
        seen, pending = set[Node](), [root]
        while pending:
            node = pending.pop()
            if node in seen or node in self._sound or not node.has_groups:
                continue
            seen.add(node)
            is_radius = node.op is Op.SPECTRAL_RADIUS
            axes = (*node.axes, *node.label) if is_radius else node.axes
            if not check_size("a part of this formula", axes, place, self.findings):
                return False
            if is_radius and not _is_of_parameters(node):
                hint = "Its matrix cannot depend on `t`, `a`, a compartment, a table or an integral."
                self.findings.error("'spectral_radius' takes a matrix of parameters", place, hint)
                return False
            pending += _factors(node) if node.op is Op.SUM else node.args
        self._sound |= seen
        return True

    def _report(self, overrun: Overrun, place: Place) -> None:
        (index, shift), (_, _, grouping, size) = index_and_shift(overrun.position), index_of(overrun.axis)
        subject = quoted(overrun.name) if overrun.name else "a definition"
        message = f"this reads {subject} {'beyond the last' if shift > 0 else 'before the first'} group"
        hint = f"A definition shifts the position to {shift}, and positions run from 1 to {size}."
        if index:
            guard = f"<= {size - shift}" if shift > 0 else f"> {-shift}"
            position = f"{grouping} {'+' if shift > 0 else '-'} {abs(shift)}"
            hint = f"Guard the shift: where({grouping} {guard}, {overrun.name or 'x'}[{position}], 0)."
        self.findings.error(f"{message} of {quoted(grouping)}", place, hint)


def _factors(total: Node) -> list[Node]:
    """A sum of products needs only the factors in memory: a matrix, and the vector that it multiplies."""
    return largest_parts([total], lambda node: node.op not in (Op.SUM, Op.MULTIPLY))


def _is_of_parameters(node: Node) -> bool:
    return all(kind in (PARAMETER, INDEX, ARGUMENT) for kind, _ in node.symbols) and is_plain(node)
