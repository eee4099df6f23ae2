"""Time courses of a run: a panel each, all in one panel, or as stripes when there are many."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from agesim.errors import InputError
from agesim.plots import style
from agesim.plots.by_group import Subject, as_heat_map, draw_groups, draw_rows, indices_by_name, subject_of
from agesim.plots.frame import Frame
from agesim.plots.panels import Panel, Quantity, View, ViewRequest, time_axis
from agesim.plots.words import plain, with_unit
from agesim.results.groups import values_of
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
    names, indices = list(courses.kinds), courses.indices
    views = [
        View("course", "each head count and output over time", names, courses.separately, indices=indices),
        View("overlay", "head counts over time, in one panel", names, courses.together, False, (), indices),
    ]
    if flows := courses.of_kind("flow_rate", "flow_total"):
        about, own = "the rate and running total of each named flow", {x: indices[x] for x in flows}
        views.append(View("flows", about, flows, courses.flows, False, (), own))
    return views


class _Courses:
    def __init__(self, tree: Group) -> None:
        self.tree, self.group, self.run = tree, tree.groups["trajectory"], RunResult(tree)
        series = {name: item for name, item in self.group.variables.items() if "kind" in item.attributes}
        self.kinds = {name: str(item.attributes["kind"]) for name, item in series.items()}
        self.indices = indices_by_name(self.group, series)
        self.infected = set(tree["compartments/compartment"][tree["compartments/infected"]])
        self.equilibrium = expected_equilibrium(tree)
        self.levels = values_of(tree.groups["threshold"].groups[self.equilibrium]) if self.equilibrium else {}

    def of_kind(self, *kinds: str) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind in kinds]

    def separately(self, request: ViewRequest) -> list[list[Panel]]:
        return self._panels(self._subjects(request, "compartment", "output"), request)

    def flows(self, request: ViewRequest) -> list[list[Panel]]:
        return self._panels(self._subjects(request, "flow_rate", "flow_total"), request)

    def together(self, request: ViewRequest) -> list[list[Panel]]:
        subjects = [subject.summed() for subject in self._subjects(request, "compartment")]
        if len(subjects) > style.PENS:
            message = f"overlay can tell {style.PENS} curves apart, but there are {len(subjects)}"
            raise InputError(message, hint="Pick some with --variable, or use the view course.")
        labels = {self._label(subject) for subject in subjects}
        values = Quantity(labels.pop() if len(labels) == 1 else "value", tuple(x.name for x in subjects))
        return [[Panel(partial(self._draw_together, subjects), "", time_axis(self.tree), values)]]

    def _subjects(self, request: ViewRequest, *kinds: str) -> list[Subject]:
        names = request.names or self.of_kind(*kinds)
        return [subject_of(name, self.indices, request.choice.totals) for name in names]

    def _panels(self, subjects: list[Subject], request: ViewRequest) -> list[list[Panel]]:
        if len(subjects) <= _MOST_PANELS:
            return [list(map(self._panel, subjects))]
        if any(subject.is_split for subject in subjects):
            request.notes.append(
                "The stripes are totals over groups; fewer under --variable show each group."
            )
        parts = np.array_split(np.arange(len(subjects)), -(-len(subjects) // _STRIPES_PER_PANEL))
        share = Quantity("share of its own largest value", tuple(x.name for x in subjects))
        draws = (partial(self._draw_stripes, [subjects[k] for k in part]) for part in parts)
        return [[Panel(draw, "", time_axis(self.tree), Quantity(""), share) for draw in draws]]

    def _panel(self, subject: Subject) -> Panel:
        values, title = Quantity(self._label(subject), subject.names), plain(subject.name) + subject.scope
        return as_heat_map(Panel(partial(self._draw, subject), title, time_axis(self.tree), values), subject)

    def _label(self, subject: Subject) -> str:
        rate = with_unit("rate", self.tree, per=True)
        labels = {"flow_rate": rate, "flow_total": "running total", "output": "value"}
        return labels.get(self.kinds[subject.variable], "head count")

    def _draw(self, subject: Subject, frame: Frame) -> None:
        name = subject.variable
        colour = style.VERMILION if name in self.infected else _COLOURS.get(self.kinds[name], style.PURPLE)
        draw_groups(frame, self.run.time, subject.columns(self.group[name]), subject, color=colour)
        if not subject.is_many:
            self._mark_equilibrium(subject, frame, style.INK)
        self._finish(frame)

    def _draw_together(self, subjects: Sequence[Subject], frame: Frame) -> None:
        for index, subject in enumerate(subjects):
            course = subject.single(self.group[subject.variable])
            frame.line(self.run.time, course, plain(subject.name, 24), **style.pen(index))
            self._mark_equilibrium(subject, frame, style.GREY)
        self._finish(frame)

    def _mark_equilibrium(self, subject: Subject, frame: Frame, colour: str) -> None:
        if self.equilibrium and subject.variable in self.levels:
            for level in np.unique(subject.columns(np.asarray(self.levels[subject.variable]))):
                frame.level(level, f"{KIND_NAMES[self.equilibrium]} equilibrium", color=colour)

    def _finish(self, frame: Frame) -> None:
        box = frame.axes.dataLim
        if not frame.is_filled and (frame.is_flat() or 0 < box.y0 < box.y1 / 2):
            frame.start_at_zero()
        frame.distrust(self.run.trusted_until, self.run.time[-1])

    def _draw_stripes(self, subjects: Sequence[Subject], frame: Frame) -> None:
        courses = np.column_stack([subject.single(self.group[subject.variable]) for subject in subjects])
        shown = courses[frame.x.window(self.run.time)]
        largest = np.where(np.isfinite(shown), abs(shown), 0).max(axis=0)
        names = [plain(subject.name, 20) for subject in subjects]
        draw_rows(frame, self.run.time, courses / np.where(largest > 0, largest, 1), names, (0, 1))
        frame.name_rows(names)
        frame.axes.tick_params(axis="y", labelsize=6)
        frame.distrust(self.run.trusted_until, self.run.time[-1])
