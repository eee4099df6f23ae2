"""Compartments that share a clock: the force of infection by age, and the share of each at every age."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.patches import Patch

from agesim.numerics.aliases import Array
from agesim.plots import fields, style
from agesim.plots.by_group import Subject, as_heat_map, draw_groups, subject_of
from agesim.plots.courses import expected_equilibrium
from agesim.plots.frame import Frame
from agesim.plots.panels import Indices, Panel, Quantity, View, ViewRequest, age_axis, time_axis
from agesim.plots.profiles import MOST_AGED, chosen_moment
from agesim.plots.words import plain, with_unit
from agesim.results.groups import FORCE, stored_indices, total
from agesim.results.run import RunResult
from agesim.results.tree import Group, of_kind
from agesim.scenario.checked import KIND_NAMES

_NOBODY = 1e-9  # of the largest density: the shares of fewer are mostly numerical error
_NOTICED = 1e-3  # of everybody: so many in point masses deserve a note

Pens = Mapping[str, dict[str, Any]]


def clock_views(tree: Group) -> list[View]:
    """Of a run at one time; of a threshold report at the endemic equilibrium, or else the disease-free."""
    if not tree.find("compartments/clock"):
        return []
    is_run, members = tree.attributes["kind"] == "run", dict[str, list[str]]()
    for name, clock in zip(tree["compartments/compartment"], tree["compartments/clock"], strict=True):
        if clock:
            members.setdefault(clock, []).append(name)
    state, options = _State(tree, is_run), ("at",) * is_run
    indices = {
        name: stored_indices(group, group.variables[FORCE])
        for name, group in state.profiles.items()
        if of_kind(group, FORCE)
    }
    about = "the share of each compartment of a clock by age"
    shares = View(
        "shares",
        about,
        [x for own in members.values() for x in own],
        partial(state.shares, members),
        True,
        options,
    )
    about, is_usual = "the force of infection by age", is_run or state.kind == "endemic"
    force = View("force", about, list(indices), partial(state.forces, indices), is_usual, options, indices)
    return [force, shares] if indices else [shares]


class _State:
    def __init__(self, tree: Group, is_run: bool) -> None:
        self.tree, self.is_run = tree, is_run
        self.kind = "endemic" if tree.find("threshold/endemic_profiles") else "disease_free"
        owner = (
            tree.groups["profiles"] if is_run else tree.groups["threshold"].groups[f"{self.kind}_profiles"]
        )
        self.profiles = owner.groups

    def _moment(self, group: Group, request: ViewRequest) -> tuple[int | slice, str]:
        """What picks it from a profile's arrays, and its words in a title."""
        if self.is_run:
            return chosen_moment(self.tree, group["time"], request)
        return slice(None), f", {KIND_NAMES[self.kind]}"

    def forces(self, indices: Indices, request: ViewRequest) -> list[list[Panel]]:
        """Rates are never summed, so groups keep their own lines."""
        names = request.first(list(indices), MOST_AGED, "forces of infection")
        return [self._force(subject_of(name, indices, False), request) for name in names]

    def _force(self, subject: Subject, request: ViewRequest) -> list[Panel]:
        tree, group = self.tree, self.profiles[subject.variable]
        row, when = self._moment(group, request)
        rate = Quantity(with_unit("rate", tree, per=True), ("force",))
        title, draw = f"Force of infection on {plain(subject.name)}", partial(self._draw_force, subject, row)
        panels = [as_heat_map(Panel(draw, title + when, age_axis(tree), rate), subject)]
        if self.is_run and not subject.is_split:
            draw = partial(self._draw_course, subject)
            panels.insert(0, Panel(draw, title, time_axis(tree), age_axis(tree), rate))
        return panels

    def _draw_force(self, subject: Subject, row: int | slice, frame: Frame) -> None:
        group = self.profiles[subject.variable]
        pen = (
            {"color": style.SKY, "linewidth": 2.6}
            if self.is_run
            else {"color": style.KIND_COLOURS[self.kind]}
        )
        draw_groups(frame, group["age"], subject.columns(group[FORCE][row]), subject, **pen)
        if subject.is_many:
            return
        kind = expected_equilibrium(self.tree) if self.is_run else None
        if isinstance(steady := self.tree.find(f"threshold/{kind}_profiles/{subject.variable}"), Group):
            shown = slice(int(np.searchsorted(steady["age"], group["age"][-1])) + 1)
            for force in subject.columns(steady[FORCE][shown]).T:
                line = frame.line(steady["age"][shown], force, **style.EQUILIBRIUM)
                frame.key[f"{KIND_NAMES[str(kind)]} equilibrium"] = line
        frame.start_at_zero()

    def _draw_course(self, subject: Subject, frame: Frame) -> None:
        group = self.profiles[subject.variable]
        field = fields.Field(group["time"], group["age"], subject.single(group[FORCE])).within(frame)
        norm, colours = frame.z.norm(np.append(field.values, 0)), fields.colours(style.SEQUENTIAL)
        fields.heat_map(frame, field.refined(400), norm, colours)
        fields.colour_bar(frame, norm, colours, field.values)
        frame.distrust(RunResult(self.tree).trusted_until, group["time"][-1])

    def shares(self, members: Mapping[str, list[str]], request: ViewRequest) -> list[list[Panel]]:
        panels = []
        for clock, names in members.items():
            if not (shown := [name for name in names if name in (request.names or names)]):
                continue
            groups = {name: self.profiles[name] for name in names}
            (row, when), age = self._moment(groups[names[0]], request), groups[names[0]]["age"]
            densities = {name: total(own, own.variables["density"])[row] for name, own in groups.items()}
            everybody = np.sum(list(densities.values()), axis=0)
            everybody = np.where(everybody > _NOBODY * everybody.max(), everybody, np.nan)
            masses = sum(own["point_mass"][row].sum() for own in groups.values() if own.find("point_mass"))
            if masses > _NOTICED * np.nansum(everybody[:-1] * np.diff(age)):
                request.notes.append("The shares by age are those of the densities, without point masses.")
            pens = self._pens(names)
            shares = {name: densities[name] / everybody for name in shown}
            draw = partial(_draw_shares, age, shares, pens, shown == names)
            scope = ", all groups" * any(stored_indices(x, x.variables["density"]) for x in groups.values())
            share = Quantity(f"share on the clock {plain(clock, 20)}{scope}", ("shares",))
            panels.append([Panel(draw, f"Shares by age{when}", age_axis(self.tree), share)])
        return panels

    def _pens(self, names: list[str]) -> Pens:
        """The first infected compartment has the colour that their head counts have."""
        infected = self.tree["compartments/compartment"][self.tree["compartments/infected"]]
        first = [name for name in names if name in infected][:1]
        others = [name for name in names if name not in first]
        return {name: style.pen(k) for k, name in enumerate([*others[:1], *first, *others[1:]])}


def _draw_shares(age: Array, shares: Mapping[str, Array], pens: Pens, is_whole: bool, frame: Frame) -> None:
    """Stacked if they add up to one; but a small share is seen only as a line."""
    if np.isnan(list(shares.values())).all():
        frame.remark("empty")
    elif is_whole and not frame.y.is_log and len(shares) <= style.SOLID_PENS:
        shown, below = frame.x.window(age), np.zeros_like(age)
        for name, share in shares.items():
            colour, above = pens[name]["color"], below + share
            frame.axes.fill_between(age[shown], below[shown], above[shown], color=colour, linewidth=0)
            frame.legend.insert(0, (Patch(color=colour), plain(name, 24)))
            below = above
        frame.axes.margins(y=0)
        frame.is_filled = True
    else:
        for name, share in shares.items():
            frame.line(age, share, plain(name, 24), **pens[name])
        frame.start_at_zero()
