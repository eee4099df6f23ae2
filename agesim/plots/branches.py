"""Bifurcation diagrams."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from agesim.analysis.continuation.report import Branch, SpecialPoint
from agesim.analysis.equilibrium.accuracy import ACCURACY
from agesim.plots import style
from agesim.plots.by_group import indices_by_name, subject_of
from agesim.plots.frame import Frame
from agesim.plots.panels import Panel, Quantity, View, ViewRequest
from agesim.plots.words import number, plain
from agesim.results.bifurcation import BifurcationResult
from agesim.results.groups import BY_GROUP
from agesim.results.tree import Group, of_kind
from agesim.scenario.checked import KIND_NAMES, cell_names

_POINTS = {"transcritical": ("transcritical point", "s"), "fold": ("fold", "o"), "hopf": ("Hopf point", "^")}
_MOST_LABELLED = 4


def bifurcation_views(tree: Group) -> list[View]:
    names = list(tree["compartments/compartment"])
    parameter = str(tree.groups["bifurcation"].attributes["parameter"])
    total, varied = "infected" + "_" * ("infected" in names), Quantity(plain(parameter), (parameter,))
    grouped = tree.groups["bifurcation"].groups["branches"].groups.get(BY_GROUP, Group())
    indices = {
        **dict.fromkeys([total, *names], ()),
        **indices_by_name(grouped, of_kind(grouped, "compartment")),
    }

    def panel(name: str, request: ViewRequest) -> Panel:
        subject = subject_of(name, indices, request.choice.totals)
        subject = subject.summed() if len(subject.labels) > len(style.GROUP_COLOURS) else subject
        lines: dict[str, str | None] = {"": None if name == total else name}
        if subject.is_split:
            cells = cell_names(name, (map(str, axis.labels) for axis in subject.indices))
            lines = {plain(cell, 24): cell for cell in cells}
        title = "All infected" if name == total else plain(name) + subject.scope
        return Panel(
            partial(_draw, tree, lines), title, varied, Quantity("head count at equilibrium", subject.names)
        )

    def build(request: ViewRequest) -> list[list[Panel]]:
        return [[panel(name, request) for name in request.names or [total]]]

    about = "the equilibria along the parameter, dashed where unstable"
    return [View("branches", about, [total, *names], build, indices=indices)]


def _draw(tree: Group, lines: Mapping[str, str | None], frame: Frame) -> None:
    """`lines` has the head counts by their labels, with None for all infected."""
    result = BifurcationResult(tree)
    branches, special = result.branches, result.points
    for index, (label, name) in enumerate(lines.items()):
        own: dict[str, Any] = {"color": style.GROUP_COLOURS[index]} if label else {}
        for branch in branches:
            counts = branch.infected if name is None else branch.counts[name]
            for rows, is_stable in stretches(branch, special):
                dashes, word = ("-", "stable") if is_stable else ((0, (3, 2)), "unstable")
                pen: dict[str, Any] = {"color": style.KIND_COLOURS[branch.kind], "linestyle": dashes}
                frame.axes.plot(
                    branch.values[rows], counts[rows], linewidth=2 if is_stable else 1.4, **pen | own
                )
                if own:
                    frame.key[word] = Line2D([], [], color=style.GREY, linestyle=pen["linestyle"])
                else:
                    frame.key[f"{KIND_NAMES[branch.kind]}, {word}"] = Line2D([], [], **pen)
        if own:
            frame.legend.append((Line2D([], [], **own), label))
        _mark_points(special, name, frame)
    about = tree.groups["bifurcation"].attributes
    frame.axes.update_datalim([(float(about["low"]), 1), (float(about["high"]), 1)], updatey=False)


def _mark_points(special: Sequence[SpecialPoint], name: str | None, frame: Frame) -> None:
    for kind, (meaning, marker) in _POINTS.items():
        if points := [point for point in special if point.kind == kind]:
            values = np.array([point.value for point in points])
            counts = np.array([point.infected if name is None else point.state[name] for point in points])
            where = f" at {', '.join(map(number, values))}" if len(points) <= _MOST_LABELLED else ""
            frame.key[meaning + where] = frame.marks(values, counts, marker=marker, **style.SPECIAL_POINT)


def stretches(branch: Branch, points: Sequence[SpecialPoint]) -> Iterator[tuple[slice, bool]]:
    """The runs of samples that are stable or not. A special point is stored as unstable, but ends both."""
    is_special = np.zeros(len(branch.values), bool)
    for point in points:
        is_special |= np.isclose(branch.values, point.value, ACCURACY, 0)
    may_be_stable = branch.stable | is_special
    is_stable = may_be_stable[:-1] & may_be_stable[1:] & (branch.stable[:-1] | branch.stable[1:])
    cuts = [0, *(np.flatnonzero(np.diff(is_stable)) + 1).tolist(), len(is_stable)]
    for start, stop in pairwise(cuts):
        if stop > start:
            yield slice(start, stop + 1), bool(is_stable[start])
