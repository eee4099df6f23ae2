"""A Lyapunov functional over time, with the stretch on which it rises most."""

from functools import partial
from typing import NamedTuple

import numpy as np

from agesim.numerics.aliases import Array
from agesim.plots import style
from agesim.plots.frame import Frame
from agesim.plots.panels import Panel, Quantity, View, ViewRequest, time_axis
from agesim.plots.scales import Scale
from agesim.plots.words import number
from agesim.results.tree import Group
from agesim.scenario.checked import KIND_NAMES

_MOST_STARTS = 60


def lyapunov_views(tree: Group) -> list[View]:
    return [View("functional", "the functional over time, from every start", [], partial(_panels, tree))]


def _panels(tree: Group, request: ViewRequest) -> list[list[Panel]]:
    """A rise is often too small to see beside the first fall, so it gets a panel of its own."""
    group, time = tree.groups["lyapunov"], time_axis(tree)
    runs = _runs(group, request)
    title = f"{KIND_NAMES[str(group.attributes['equilibrium'])].capitalize()} functional: "
    title += "no rise found" if group.attributes["non_increasing"] else "it rises"
    finite = np.concatenate([run.value[np.isfinite(run.value)] for run in runs])
    value = Quantity("value", ("functional",), bool(finite.size and 0 < finite.min() < finite.max() / 1000))
    panels = [Panel(partial(_draw_all, group["time"], runs), title, time, value)]
    worst = max(runs, key=lambda run: run.rise)
    if worst.rise > 0:
        title = f"The largest rise, by {number(worst.rise, 3)}"
        draw = partial(_draw_rise, group["time"], worst)
        panels.append(Panel(draw, title, time._replace(names=()), Quantity("value")))
    return [panels]


class _Course(NamedTuple):
    value: Array
    rise: float
    rise_from: float
    rise_to: float


def _runs(group: Group, request: ViewRequest) -> list[_Course]:
    """The scenario's own start comes first. Of many random ones, those that rise most are kept."""
    own = _Course(group["value"], *(float(group[name]) for name in _Course._fields[1:]))
    if not (starts := group.groups.get("starts")):
        return [own]
    tried = map(_Course, *(starts[name] for name in _Course._fields))
    runs = [run for run in tried if run.rise >= 0]
    if failed := len(starts["start"]) - len(runs):
        request.notes.append(f"{failed:,} of {len(starts['start']):,} random starts failed.")
    if len(runs) > _MOST_STARTS:
        request.notes.append(f"{_MOST_STARTS} of {len(runs):,} random starts, those that rise first.")
    return [own, *sorted(runs, key=lambda run: -run.rise)[:_MOST_STARTS]]


def _draw_all(time: Array, runs: list[_Course], frame: Frame) -> None:
    frame.key["the scenario's start"] = frame.line(time, runs[0].value, color=style.BLUE, zorder=2.2)
    for run in runs[1:]:
        frame.key["a random start"] = frame.line(time, run.value, color="#AAAAAA", linewidth=0.7)
    for run in runs:
        _mark_rise(time, run, frame, 2.4 if run is runs[0] else 1.2)


def _draw_rise(time: Array, run: _Course, frame: Frame) -> None:
    length = run.rise_to - run.rise_from
    frame.x = Scale(False, max(run.rise_from - length / 2, time[0]), min(run.rise_to + length, time[-1]))
    frame.line(time, run.value, color=style.GREY)
    _mark_rise(time, run, frame, 2.4)


def _mark_rise(time: Array, run: _Course, frame: Frame, width: float) -> None:
    if run.rise > 0:
        rows = Scale(False, run.rise_from, run.rise_to).window(time)
        pen = {"color": style.VERMILION, "linewidth": width, "zorder": 2.5}
        line = frame.line(time[rows], run.value[rows], None, **pen)
        frame.key.setdefault("the largest rise of a run", line)
