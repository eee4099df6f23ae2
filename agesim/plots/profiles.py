"""The aged compartments of a run: density over time and age, one profile, and the rates by age."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from agesim.errors import InputError
from agesim.numerics.aliases import Array
from agesim.plots import fields, style
from agesim.plots.by_group import MOST_LINES, Subject, as_heat_map, draw_groups, subject_of
from agesim.plots.choice import find_name
from agesim.plots.courses import expected_equilibrium
from agesim.plots.frame import MANY_MARKS, Frame, distrust_text
from agesim.plots.panels import Panel, Quantity, View, ViewRequest, age_axis, time_axis
from agesim.plots.scales import Scale
from agesim.plots.words import number, plain, with_unit
from agesim.results.groups import stored_indices
from agesim.results.run import RunResult
from agesim.results.tree import Group, of_kind
from agesim.scenario.cell_names import whole_name
from agesim.scenario.checked import KIND_NAMES

MOST_AGED = 4
_LIGHTEST = 1e-3  # a point mass is drawn until it is this much of the largest
_FAINT = 2e-3  # of a linear scale: ages beyond the last density above it are left out
_MASS = "point mass: a cohort of one age"


def profile_views(tree: Group) -> list[View]:
    aged = tree.groups["profiles"].groups
    indices = {name: stored_indices(group, group.variables["density"]) for name, group in aged.items()}
    acting = {name: of_kind(group, "weight") for name, group in aged.items()}
    weights = list(dict.fromkeys(title for titles in acting.values() for title in titles))

    def each(panel: Callable[[_Profiles, ViewRequest], Panel]) -> Callable[[ViewRequest], list[list[Panel]]]:
        def build(request: ViewRequest) -> list[list[Panel]]:
            asked, named = request.first(list(aged), MOST_AGED, "aged compartments"), list[str]()
            for name in aged:
                own = [x for x in asked if whole_name(x) == name]
                named += own or [name] * bool(set(asked) & set(acting[name]))
            subjects = (subject_of(name, indices, request.choice.totals) for name in named)
            return [[panel(_Profiles(tree, subject), request)] for subject in subjects]

        return build

    names, last, rates = list(aged), each(_Profiles.profile), each(_Profiles.rates)
    view = partial(View, indices=indices)
    views = [
        view("density", "a heat map of each density over time and age", names, each(_Profiles.heat_map)),
        view("surface", "the same as a surface", names, each(_Profiles.surface), False),
        view("profile", "the last age profile and the equilibrium's", names, last, True, ("at",)),
        view("rates", "the hazard of leaving and the functions of age", names + weights, rates),
    ]
    return views if aged else []


def chosen_moment(tree: Group, times: Array, request: ViewRequest) -> tuple[int, str]:
    """The last of a profile's times, or the nearest to `--at`; and the end of a title that names it."""
    row, trusted_until = len(times) - 1, RunResult(tree).trusted_until
    for name, time in request.choice.at.items():
        find_name(name, ["time"], "--at", "axis")
        if not 0 <= time <= times[-1]:
            raise InputError(f"--at: the run goes from time 0 to {times[-1]:g}, not to {time:g}")
        row = int(np.argmin(abs(times - time)))
    is_doubtful = trusted_until is not None and times[row] > trusted_until
    return row, f" at t = {number(times[row], 6)}" + " (not to be trusted)" * bool(is_doubtful)


class _Profiles:
    def __init__(self, tree: Group, subject: Subject) -> None:
        self.tree, self.subject, self.name = tree, subject, subject.name
        self.group = tree.groups["profiles"].groups[subject.variable]
        self.time, self.age = self.group["time"], self.group["age"]
        self.field = fields.Field(self.time, self.age, subject.single(self.group["density"]))
        self.density = Quantity("density", (*subject.names, "density"))
        self.trusted_until = RunResult(tree).trusted_until
        self.weights = {name: item.values for name, item in of_kind(self.group, "weight").items()}
        has_masses = "point_mass" in self.group.variables
        self.birth = self.group["birth"] if has_masses else np.zeros(0)
        self.mass = subject.single(self.group["point_mass"]) if has_masses else np.zeros((len(self.time), 0))

    def heat_map(self, _: ViewRequest) -> Panel:
        title = f"{plain(self.name)}(t, a){self.subject.summed().scope}"
        return Panel(self._draw_heat_map, title, time_axis(self.tree), age_axis(self.tree), self.density)

    def surface(self, _: ViewRequest) -> Panel:
        height = self.density._replace(label=f"density {plain(self.name)}(t, a){self.subject.summed().scope}")
        return Panel(self._draw_surface, "", time_axis(self.tree), age_axis(self.tree), height, True)

    def profile(self, request: ViewRequest) -> Panel:
        row, when = chosen_moment(self.tree, self.time, request)
        title = f"{plain(self.name)}{self.subject.scope}{when}"
        panel = Panel(partial(self._draw_profile, row), title, age_axis(self.tree), self.density)
        return as_heat_map(panel, self.subject)

    def rates(self, request: ViewRequest) -> Panel:
        curves = [(name, f"{plain(name, 24)}(a)", values) for name, values in self.weights.items()]
        if request.names and self.name not in request.names:
            curves = [curve for curve in curves if curve[0] in request.names]
        else:
            curves.append(("hazard", "hazard of leaving", self.group["hazard"]))

        def draw(frame: Frame) -> None:
            self._draw_rates([(label, values) for _, label, values in curves], frame)
            frame.start_at_zero()
            if not self.weights and not np.nan_to_num(self.group["hazard"]).any():
                frame.remark("no exit at a rate that age alone sets")

        label = "value" if self.weights else with_unit("rate", self.tree, per=True)
        values = Quantity(label, ("rates", *(name for name, _, _ in curves)))
        title = "Rates by age in" if self.weights else "Hazard of leaving"
        return Panel(draw, f"{title} {plain(self.name)}", age_axis(self.tree), values)

    def _draw_rates(self, curves: list[tuple[str, Array]], frame: Frame) -> None:
        """Rates are never summed. One that differs by group gets a line for each, or a band for many."""
        subject, pens = self.subject._replace(is_total=False), map(style.pen, itertools.count())
        columns = [subject.columns(values) for _, values in curves]
        differ = [not np.array_equal(x, np.broadcast_to(x[:, :1], x.shape), equal_nan=True) for x in columns]
        has_room = sum(differ) * len(subject.labels) <= MOST_LINES
        for index, ((label, values), by_group) in enumerate(zip(curves, columns, strict=True)):
            if not differ[index]:
                is_hazard = values is self.group["hazard"] and index > 0
                pen = style.THRESHOLD | {"linestyle": "-"} if is_hazard else next(pens)
                frame.line(self.age, by_group[:, 0], label if self.weights else None, **pen)
            elif has_room:
                for cell, column in zip(subject.labels, by_group.T, strict=True):
                    frame.line(self.age, column, f"{label}, {cell}" if self.weights else cell, **next(pens))
            else:
                low, high, pen = np.fmin.reduce(by_group, 1), np.fmax.reduce(by_group, 1), next(pens)
                frame.line(self.age, low, **pen)
                frame.line(self.age, high, f"{label}, range over groups", **pen)
                shown = frame.x.window(self.age)
                frame.axes.fill_between(
                    self.age[shown], low[shown], high[shown], color=pen["color"], alpha=0.2
                )

    def _occupied(self, ages: Scale, densities: Scale, rows: slice = slice(None)) -> Scale:
        """Unless the user chose the scales, without the old ages at which there is nothing to see."""
        if ages != Scale() or densities != Scale():
            return ages
        finite = np.where(np.isfinite(self.field.values), self.field.values, 0)[rows]
        is_seen = (finite > _FAINT * finite.max()).any(axis=0)
        oldest = max(self.age[is_seen].max(initial=0), self._mass_paths()[0][..., 1].max(initial=0))
        return replace(ages, high=1.15 * oldest) if 0 < 1.15 * oldest < self.age[-1] else ages

    def _draw_heat_map(self, frame: Frame) -> None:
        frame.y = self._occupied(frame.y, frame.z)
        field = self.field.within(frame)
        norm, colours = frame.z.norm(np.append(field.values, 0)), fields.colours(style.SEQUENTIAL)
        fields.heat_map(frame, field.refined(400), norm, colours)
        if field.values.any():
            fields.colour_bar(frame, norm, colours, field.values)
        else:
            frame.remark("point masses only" if self.mass.any() else "empty", height=0.92)
        if self.mass.any():
            segments, shares = self._mass_paths()
            widths, is_many = 0.4 + 2.2 * np.sqrt(shares), len(shares) > MANY_MARKS
            paths = LineCollection(list(segments), linewidths=widths, colors=style.ORANGE, rasterized=is_many)
            frame.axes.add_collection(paths, autolim=False)
            frame.key[_MASS] = Line2D([], [], color=style.ORANGE)
        frame.distrust(self.trusted_until, self.time[-1])

    def _mass_paths(self) -> tuple[Array, Array]:
        """Pieces of the lines age = time − birth, each with its mass as a share of the largest."""
        rows, cohorts = np.nonzero(self.mass[1:] > _LIGHTEST * self.mass.max(initial=0))
        birth = self.birth[cohorts, None]
        times = np.maximum(np.column_stack([self.time[rows], self.time[rows + 1]]), birth)
        shares = self.mass[rows + 1, cohorts] / self.mass.max(initial=0)
        return np.stack([times, times - birth], axis=-1), shares

    def _draw_surface(self, frame: Frame) -> None:
        frame.y = self._occupied(frame.y, frame.z)
        field = self.field.within(frame).refined(100)
        surface = fields.Surface(frame, field, fields.colours(style.SEQUENTIAL), faces_y=True)
        if self.mass.any():
            with_gaps = np.pad(self._mass_paths()[0], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
            time, age = with_gaps.reshape(-1, 2).T
            frame.key[_MASS] = surface.line(time, age, 0.0, color=style.ORANGE)
        if self.trusted_until is not None:
            row = min(int(np.searchsorted(self.time, self.trusted_until)), len(self.time) - 1)
            edge = np.full_like(self.age, self.time[row]), self.age, self.field.values[row]
            meaning = f"{distrust_text(self.trusted_until)} (line)"
            frame.key[meaning] = surface.line(*edge, color=style.VERMILION)

    def _draw_profile(self, row: int, frame: Frame) -> None:
        subject = self.subject
        frame.x = self._occupied(frame.x, frame.z if subject.is_many else frame.y, slice(row, row + 1))
        columns = subject.columns(self.group["density"][row])
        draw_groups(frame, self.age, columns, subject, color=style.SKY, linewidth=2.6)
        if subject.is_many:
            return
        kind = expected_equilibrium(self.tree)
        if isinstance(steady := self.tree.find(f"threshold/{kind}_profiles/{subject.variable}"), Group):
            shown = slice(int(np.searchsorted(steady["age"], self.age[-1])) + 1)
            for density in subject.columns(steady["density"][shown]).T:
                line = frame.line(steady["age"][shown], density, **style.EQUILIBRIUM)
                frame.key[f"{KIND_NAMES[str(kind)]} equilibrium"] = line
        frame.start_at_zero()
        self._draw_masses(row, frame)

    def _draw_masses(self, row: int, frame: Frame) -> None:
        """As stems against an axis of their own, since a head count is no density."""
        ages, masses = self.time[row] - self.birth, self.mass[row]
        is_shown = (masses > _LIGHTEST * self.mass.max(initial=0)) & frame.x.covers(ages)
        if is_shown.any():
            counts, ages, masses = frame.axes.twinx(), ages[is_shown], masses[is_shown]
            counts.vlines(ages, 0, masses, color=style.ORANGE, linewidth=1.2)
            counts.plot(ages, masses, "o", color=style.ORANGE, markersize=4, clip_on=False)
            counts.set_ylabel("head count of a point mass" + self.subject.summed().scope)
            counts.spines["right"].set(visible=True, color=style.ORANGE)
            frame.key[_MASS] = Line2D([], [], color=style.ORANGE)
