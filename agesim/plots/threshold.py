"""The threshold report: what makes up R0, what moves it, and the two equilibria."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from agesim.plots import style
from agesim.plots.frame import Frame
from agesim.plots.panels import Panel, Quantity, View, ViewRequest, age_axis
from agesim.plots.profiles import MOST_AGED
from agesim.plots.words import number, plain
from agesim.results.threshold import ThresholdResult
from agesim.results.tree import Group
from agesim.scenario.checked import KIND_NAMES

_MOST_BARS = 14
_ROWS = Quantity("")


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
    about = "the head counts at both equilibria"
    views.append(View("equilibria", about, list(report.disease_free), partial(_equilibria, report), is_own))
    if aged and is_own:
        about = "the age profiles at both equilibria"
        views.append(View("profile", about, aged, partial(_profiles, tree, aged)))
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


def _equilibria(report: ThresholdResult, request: ViewRequest) -> list[list[Panel]]:
    names = request.first(list(report.disease_free), _MOST_BARS // 2 + 1, "compartments")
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


def _profiles(tree: Group, aged: Sequence[str], request: ViewRequest) -> list[list[Panel]]:
    def draw(name: str, frame: Frame) -> None:
        for kind, colour in style.KIND_COLOURS.items():
            if isinstance(steady := tree.find(f"threshold/{kind}_profiles/{name}"), Group):
                frame.line(steady["age"], steady["density"], color=colour)
                frame.key.setdefault(f"{KIND_NAMES[kind]} equilibrium", frame.axes.lines[-1])
        frame.start_at_zero()

    axes = {
        x: Quantity("density", (x, "density")) for x in request.first(aged, MOST_AGED, "aged compartments")
    }
    return [
        [Panel(partial(draw, name), f"{plain(name)} by age", age_axis(tree), axes[name]) for name in axes]
    ]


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
