"""Time courses of a run: a panel each, all in one panel, or as stripes when there are many."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from agesim.errors import InputError
from agesim.plots import fields, style
from agesim.plots.frame import Frame
from agesim.plots.panels import Panel, Quantity, View, ViewRequest, time_axis
from agesim.plots.thinning import spread
from agesim.plots.words import plain, with_unit
from agesim.results.run import RunResult
from agesim.results.tree import Group
from agesim.scenario.checked import KIND_NAMES

_MOST_PANELS, _STRIPES_PER_PANEL = 12, 25
_COLOURS = {"compartment": style.BLUE, "output": style.GREEN}


def expected_equilibrium(tree: Group) -> str | None:
    """The one with which the summary of a run compares it."""
    approach = RunResult(tree).report()["approach"]
    return str(approach["equilibrium"]) if approach else None


def course_views(tree: Group) -> list[View]:
    courses = _Courses(tree)
    views = [
        View("course", "each head count and output over time", list(courses.kinds), courses.separately),
        View("overlay", "head counts over time, in one panel", list(courses.kinds), courses.together, False),
    ]
    if flows := courses.of_kind("flow_rate", "flow_total"):
        about = "the rate and running total of each named flow"
        views.append(View("flows", about, flows, courses.flows, False))
    return views


class _Courses:
    def __init__(self, tree: Group) -> None:
        self.tree, self.group, self.run = tree, tree.groups["trajectory"], RunResult(tree)
        series = self.group.variables.items()
        self.kinds = {name: str(x.attributes["kind"]) for name, x in series if "kind" in x.attributes}
        self.infected = set(tree["compartments/compartment"][tree["compartments/infected"]])
        self.equilibrium = expected_equilibrium(tree)
        self.levels = tree.groups["threshold"].groups[self.equilibrium].numbers() if self.equilibrium else {}

    def of_kind(self, *kinds: str) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind in kinds]

    def separately(self, request: ViewRequest) -> list[list[Panel]]:
        return self._panels(request.names or self.of_kind("compartment", "output"))

    def flows(self, request: ViewRequest) -> list[list[Panel]]:
        return self._panels(request.names or self.of_kind("flow_rate", "flow_total"))

    def together(self, request: ViewRequest) -> list[list[Panel]]:
        names = request.names or self.of_kind("compartment")
        if len(names) > style.PENS:
            message = f"overlay can tell {style.PENS} curves apart, but there are {len(names)}"
            raise InputError(message, hint="Pick some with --variable, or use the view course.")
        labels = {self._label(name) for name in names}
        values = Quantity(labels.pop() if len(labels) == 1 else "value", tuple(names))
        return [[Panel(partial(self._draw_together, names), "", time_axis(self.tree), values)]]

    def _panels(self, names: Sequence[str]) -> list[list[Panel]]:
        time = time_axis(self.tree)
        if len(names) <= _MOST_PANELS:
            axes = {name: Quantity(self._label(name), (name,)) for name in names}
            return [[Panel(partial(self._draw, name), plain(name), time, axes[name]) for name in names]]
        parts = np.array_split(np.array(names, object), -(-len(names) // _STRIPES_PER_PANEL))
        share = Quantity("share of its own largest value", tuple(names))
        return [[Panel(partial(self._draw_stripes, list(x)), "", time, Quantity(""), share) for x in parts]]

    def _label(self, name: str) -> str:
        rate = with_unit("rate", self.tree, per=True)
        labels = {"flow_rate": rate, "flow_total": "running total", "output": "value"}
        return labels.get(self.kinds[name], "head count")

    def _draw(self, name: str, frame: Frame) -> None:
        colour = style.VERMILION if name in self.infected else _COLOURS.get(self.kinds[name], style.PURPLE)
        frame.line(self.run.time, self.group.variables[name].values, color=colour)
        self._mark_equilibrium(name, frame, style.INK)
        self._finish(frame)

    def _draw_together(self, names: Sequence[str], frame: Frame) -> None:
        for index, name in enumerate(names):
            frame.line(self.run.time, self.group.variables[name].values, plain(name, 24), **style.pen(index))
            self._mark_equilibrium(name, frame, style.GREY)
        self._finish(frame)

    def _mark_equilibrium(self, name: str, frame: Frame, colour: str) -> None:
        if self.equilibrium and name in self.levels:
            frame.level(self.levels[name], f"{KIND_NAMES[self.equilibrium]} equilibrium", color=colour)

    def _finish(self, frame: Frame) -> None:
        box = frame.axes.dataLim
        if frame.is_flat() or 0 < box.y0 < box.y1 / 2:
            frame.start_at_zero()
        frame.distrust(self.run.trusted_until, self.run.time[-1])

    def _draw_stripes(self, names: Sequence[str], frame: Frame) -> None:
        shown = frame.x.window(self.run.time)
        starts = spread(len(self.run.time[shown]), fields.CELLS)
        # The largest value of each stretch, so that no outbreak is lost between two columns.
        courses = (self.group.variables[name].values[shown] for name in names)
        peaks = np.array([np.fmax.reduceat(course, starts) for course in courses]).T
        largest = np.where(np.isfinite(peaks), abs(peaks), 0).max(axis=0)
        shares = peaks / np.where(largest > 0, largest, 1)
        field = fields.Field(self.run.time[shown][starts], np.arange(float(len(names))), shares)
        norm, colours = frame.z.norm(np.append(field.values, [0, 1])), fields.colours(style.SEQUENTIAL)
        fields.heat_map(frame, field, norm, colours, whole_rows=True)
        fields.colour_bar(frame, norm, colours, field.values)
        frame.name_rows([plain(name, 20) for name in names])
        frame.axes.tick_params(axis="y", labelsize=6)
        frame.distrust(self.run.trusted_until, self.run.time[-1])
