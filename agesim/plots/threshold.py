"""The threshold report: what makes up R0, what moves it, and the two equilibria."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.patches import Patch

from agesim.numerics.aliases import Array
from agesim.plots import style
from agesim.plots.by_group import (
    Subject,
    as_heat_map,
    draw_groups,
    indices_by_name,
    name_some_rows,
    subject_of,
)
from agesim.plots.frame import Frame
from agesim.plots.panels import Indices, Panel, Quantity, View, ViewRequest, age_axis
from agesim.plots.profiles import MOST_AGED
from agesim.plots.words import number, plain
from agesim.results.groups import without_indices
from agesim.results.threshold import ThresholdResult
from agesim.results.tree import Group
from agesim.scenario.checked import KIND_NAMES

_MOST_BARS = 14
_MOST_GROUPED, _MOST_GROUP_BARS = 8, 16
_ROWS = Quantity("")
_SPREAD = {
    "contribution": ("Who drives the spread", "fraction of R₀", style.BLUE),
    "cases": ("Who is infected", "fraction of new cases", style.VERMILION),
    "reproductive_value": ("What a case leads to", "reproductive value", style.GREEN),
}


def threshold_views(tree: Group) -> list[View]:
    """In a run they come on request only, and its own view `profile` shows the equilibrium's."""
    if not tree.find("threshold/r0"):
        return []
    report, is_own = ThresholdResult(tree), tree.attributes["kind"] == "r0"
    aged = list(tree.groups["threshold"].groups["disease_free_profiles"].groups)
    views = [View("pathways", "each pathway's share of R0", [], partial(_pathways, report), is_own)]
    if report.elasticities:
        about = "the elasticity of R0 to each parameter"
        views.append(View("elasticities", about, list(report.elasticities), partial(_elasticities, report)))
    free = tree.groups["threshold"].groups["disease_free"]
    indices = indices_by_name(free, without_indices(free))
    about, build = "the head counts at both equilibria", partial(_equilibria, report, list(indices))
    views.append(View("equilibria", about, list(indices), build, is_own, (), indices))
    if grouped := [name for name, axes in indices.items() if axes]:
        views.append(
            View("groups", "the same in each group", grouped, partial(_groups, tree, indices), False)
        )
    if report.spread:
        about = "each group's share of R0 and of the cases, and its reproductive value"
        views.append(View("spread", about, [], partial(_spread, report), is_own))
    if aged and is_own:
        about = "the age profiles at both equilibria"
        own = {name: indices[name] for name in aged}
        views.append(View("profile", about, aged, partial(_profiles, tree, own), indices=own))
    return views


def _pathways(report: ThresholdResult, request: ViewRequest) -> list[list[Panel]]:
    ranked = sorted(report.pathways.items(), key=lambda item: -item[1])
    if rest := ranked[_MOST_BARS:]:
        ranked[_MOST_BARS:] = [(f"{len(rest)} others", sum(share for _, share in rest))]
    for name, value in report.critical.items():
        found = f"R₀ = 1 at {plain(name)} = {number(value or 0, 6)}."
        request.notes.append(f"No value of {plain(name)} gives R₀ = 1." if value is None else found)

    def draw(frame: Frame) -> None:
        _bars(frame, [*ranked, ("R₀", report.r0)], [style.BLUE] * len(ranked) + [style.INK])
        frame.key["R₀ = 1"] = frame.axes.axvline(1, **style.THRESHOLD)

    return [[Panel(draw, "Pathways", Quantity("share of R₀", ("r0",)), _ROWS)]]


def _elasticities(report: ThresholdResult, request: ViewRequest) -> list[list[Panel]]:
    names = request.first(list(report.elasticities), _MOST_BARS, "elasticities")
    rows = [(name, report.elasticities[name]) for name in names]

    def draw(frame: Frame) -> None:
        _bars(frame, rows, [style.VERMILION if value > 0 else style.BLUE for _, value in rows])
        frame.axes.axvline(0, color=style.GREY, linewidth=0.8)

    change = Quantity("% change in R₀ for 1% in the parameter", ("elasticity",))
    return [[Panel(draw, "Elasticities", change, _ROWS)]]


def _equilibria(report: ThresholdResult, compartments: list[str], request: ViewRequest) -> list[list[Panel]]:
    names = request.first(compartments, _MOST_BARS // 2 + 1, "compartments")
    states = {"disease_free": report.disease_free} | ({"endemic": report.endemic} if report.endemic else {})

    def draw(frame: Frame) -> None:
        height = 0.8 / len(states)
        for index, (kind, state) in enumerate(states.items()):
            at = np.arange(len(names)) - 0.4 + height * (index + 0.5)
            counts = [state[name] for name in names]
            _labelled_bars(frame, at.tolist(), counts, height, [style.KIND_COLOURS[kind]])
            frame.key[f"{KIND_NAMES[kind]} equilibrium"] = frame.axes.patches[-1]
        frame.name_rows([plain(name, 24) for name in names])

    return [[Panel(draw, "Equilibria", Quantity("head count", ("count",)), _ROWS)]]


def _spread(report: ThresholdResult, _: ViewRequest) -> list[list[Panel]]:
    def draw(values: dict[str, float], colour: str, frame: Frame) -> None:
        _by_group(frame, [plain(name, 24) for name in values], {colour: np.array(list(values.values()))})

    spread = report.spread
    return [
        [
            Panel(partial(draw, spread[kind], colour), title, Quantity(label, (kind,)), _ROWS)
            for kind, (title, label, colour) in _SPREAD.items()
        ]
    ]


def _groups(tree: Group, indices: Indices, request: ViewRequest) -> list[list[Panel]]:
    kinds = [kind for kind in style.KIND_COLOURS if tree.find(f"threshold/{kind}")]

    def draw(subject: Subject, frame: Frame) -> None:
        counts = {style.KIND_COLOURS[x]: tree[f"threshold/{x}/{subject.name}"].ravel() for x in kinds}
        _by_group(frame, subject.labels, counts)
        for kind in kinds:
            frame.key.setdefault(f"{KIND_NAMES[kind]} equilibrium", Patch(color=style.KIND_COLOURS[kind]))

    names = request.first([name for name in indices if indices[name]], _MOST_GROUPED, "compartments")
    subjects = [subject_of(name, indices, False) for name in names]
    return [
        [Panel(partial(draw, x), plain(x.name), Quantity("head count", ("count",)), x.rows) for x in subjects]
    ]


def _by_group(frame: Frame, labels: Sequence[str], by_colour: Mapping[str, Array]) -> None:
    """A row for each group: bars, or their outline where they would be too thin."""
    rows, height = np.arange(len(labels)), 0.8 / len(by_colour)
    for index, (colour, values) in enumerate(by_colour.items()):
        if len(labels) * len(by_colour) <= _MOST_GROUP_BARS:
            at = rows - 0.4 + height * (index + 0.5)
            _labelled_bars(frame, at.tolist(), values.tolist(), height, [colour])
        else:
            finite, edges = np.where(np.isfinite(values), values, np.nan), np.arange(len(labels) + 1) - 0.5
            frame.axes.stairs(finite, edges, orientation="horizontal", color=colour, linewidth=1.4)
            frame.axes.margins(x=0.04)
            if np.isinf(values).any():
                frame.remark("unbounded where there is no line")
    name_some_rows(frame, labels)


def _profiles(tree: Group, indices: Indices, request: ViewRequest) -> list[list[Panel]]:
    """Both equilibria share a panel, unless the groups need the colours."""

    def draw(subject: Subject, states: Mapping[str, Group], frame: Frame) -> None:
        for kind, steady in states.items():
            columns = subject.columns(steady["density"])
            draw_groups(frame, steady["age"], columns, subject, color=style.KIND_COLOURS[kind])
            if not subject.is_split:
                frame.key.setdefault(f"{KIND_NAMES[kind]} equilibrium", frame.axes.lines[-1])
        if not subject.is_many:
            frame.start_at_zero()

    panels = []
    for name in request.first(list(indices), MOST_AGED, "aged compartments"):
        subject = subject_of(name, indices, request.choice.totals)
        found = {
            kind: tree.find(f"threshold/{kind}_profiles/{subject.variable}") for kind in style.KIND_COLOURS
        }
        states = {kind: steady for kind, steady in found.items() if isinstance(steady, Group)}
        parts = {subject.scope: states}
        if subject.is_split:
            occupied = [kind for kind in states if states[kind]["density"].any()] or ["disease_free"]
            parts = {f", {KIND_NAMES[kind]}": {kind: states[kind]} for kind in occupied}
        for scope, shown in parts.items():
            title, density = f"{plain(name)} by age{scope}", Quantity("density", (*subject.names, "density"))
            panels.append(
                as_heat_map(Panel(partial(draw, subject, shown), title, age_axis(tree), density), subject)
            )
    return [panels]


def _bars(frame: Frame, rows: Sequence[tuple[str, float]], colours: Sequence[str]) -> None:
    height = min(0.7, 0.15 * len(rows))
    _labelled_bars(frame, range(len(rows)), [value for _, value in rows], height, colours)
    frame.name_rows([plain(name, 24) for name, _ in rows])


def _labelled_bars(
    frame: Frame, at: Sequence[float], values: Sequence[float], height: float, colours: Sequence[str]
) -> None:
    """An infinite value gets its label, and no bar."""
    bars = frame.axes.barh(at, np.where(np.isfinite(values), values, 0), height, color=colours)
    frame.axes.bar_label(bars, [number(value) for value in values], padding=3, size=8)
    frame.axes.margins(x=0.25)
