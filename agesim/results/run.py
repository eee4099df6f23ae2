"""A run: trajectories and age profiles, beside the threshold report or the reason that there is none."""

from typing import Any, NamedTuple

import numpy as np

from agesim.analysis.equilibrium.accuracy import ARRIVED, NEARING
from agesim.analysis.simulation.report import Profile, Run
from agesim.numerics.aliases import Array
from agesim.results.groups import FORCE, GroupAxes, head_counts, indices_in, values_of, without_indices
from agesim.results.result import Result
from agesim.results.threshold import ThresholdResult
from agesim.results.tree import Group, Variable
from agesim.scenario.cell_names import LabelledAxis, labelled_axes
from agesim.scenario.checked import Scenario


def add_run(tree: Group, scenario: Scenario, run: Run) -> None:
    group = tree.add_group("trajectory", tolerance=float(run.tolerance), steps=int(run.steps))
    group.attributes["error_estimate"] = float(run.error_estimate)
    if run.trusted_until is not None:
        group.attributes["trusted_until"] = float(run.trusted_until)
    series = [
        (name + ending, kind, values, labelled_axes(scenario, indices.get(name, ())))
        for kind, ending, arrays, indices in (
            ("compartment", "", run.counts, scenario.axes),
            ("output", "", run.outputs, scenario.axes),
            ("flow_rate", "_rate", run.flow_rates, run.flow_axes),
            ("flow_total", "_total", run.flow_totals, run.flow_axes),
        )
        for name, values in arrays.items()
    ]
    time, axes = group.add_axis("time", run.time), GroupAxes(group, {name for name, *_ in series})
    for name, kind, values, indices in series:
        axes.add(name, values, [time], indices, kind=kind)
    tree.add_group("profiles")


def add_profiles(tree: Group, scenario: Scenario, profiles: dict[str, Profile]) -> None:
    group = tree.groups["profiles"] = Group()
    for name, profile in profiles.items():
        _fill_profile(group.add_group(name), indices_in(scenario, name), profile)


def _fill_profile(group: Group, indices: tuple[LabelledAxis, ...], profile: Profile) -> None:
    time, age = group.add_axis("time", profile.time), group.add_axis("age", profile.age)
    axes = GroupAxes(group, ("density", "point_mass", "birth", "hazard", FORCE, *profile.weights))
    axes.add("density", profile.density, [time, age], indices)
    if profile.force is not None:
        axes.add(FORCE, profile.force, [time, age], indices, kind=FORCE)
    if len(profile.birth):
        axes.add("point_mass", profile.mass, [time, group.add_axis("birth", profile.birth)], indices)
    axes.add("hazard", profile.hazard, [age], indices)
    for name, values in profile.weights.items():
        is_reserved = name in ("birth", "point_mass") and name not in group.variables
        axes.add(name + "_" * is_reserved, values, [age], indices, kind="weight", long_name=name)


_NEAR = 0.5  # swings wider than this are no approach, even if they shrink


class Nearness(NamedTuple):
    """`distance` is the largest relative difference of a final count from the equilibrium. A count that
    is zero there is measured against the whole population."""

    equilibrium: str
    distance: float
    approaching: bool


class RunResult(Result):
    """What `Model.run` gives."""

    @property
    def time(self) -> Array:
        return self["trajectory/time"]

    @property
    def trajectory(self) -> dict[str, Array]:
        """Head counts, outputs, and each named flow's rate and running total, over `time` and groups."""
        return {name: item.values for name, item in without_indices(self._course).items() if name != "time"}

    @property
    def final(self) -> dict[str, float]:
        """Head counts and outputs at the end: the totals, and then each single group."""
        last = {
            name: Variable(item.values[-1], item.axes[1:], {})
            for name, item in self._course.variables.items()
            if item.attributes.get("kind") in ("compartment", "output")
        }
        return head_counts(self._course, last)

    @property
    def error_estimate(self) -> float:
        """The largest relative difference from a tighter solve, up to `trusted_until`."""
        return float(self._course.attributes["error_estimate"])

    @property
    def trusted_until(self) -> float | None:
        """None if the whole run meets its tolerance."""
        time = self._course.attributes.get("trusted_until")
        return None if time is None else float(time)

    @property
    def threshold(self) -> ThresholdResult | None:
        return ThresholdResult(self._tree) if "threshold/r0" in self else None

    def report(self) -> dict[str, Any]:
        threshold = self.threshold
        approach = threshold and self._approach(threshold)
        return {
            "end": float(self.time[-1]),
            "final": self.final,
            "steps": self._course.attributes["steps"],
            "tolerance": self._course.attributes["tolerance"],
            "error_estimate": self.error_estimate,
            "trusted_until": self.trusted_until,
            "r0": threshold and threshold.r0,
            "no_threshold_reason": self._tree.groups["threshold"].attributes.get("reason"),
            "approach": approach and approach._asdict(),
            "warnings": self.warnings,
        }

    @property
    def _course(self) -> Group:
        return self._known.groups["trajectory"]

    def _approach(self, threshold: ThresholdResult) -> Nearness | None:
        """To the equilibrium that R0 predicts; below the threshold, where two may attract, to the nearer."""
        names = self["compartments/compartment"][self["compartments/infected"]]
        invades = threshold.r0 > 1 and any(self[f"trajectory/{name}"].any() for name in names)
        states = self._tree.groups["threshold"].groups
        kinds = [kind for kind in ("disease_free", "endemic")[int(invades) :] if kind in states]
        distances = {kind: self._distances(values_of(states[kind])) for kind in kinds}
        if not distances:
            return None
        kind = min(distances, key=lambda kind: distances[kind][-1])
        distance, quarter = distances[kind], max(1, len(self.time) // 4)
        # Whole quarters of the run are compared, so that the phase of an oscillation does not decide.
        is_falling = distance[-quarter:].max() < NEARING * distance[-2 * quarter : -quarter].max(initial=0)
        is_falling &= distance[-quarter:].max() < _NEAR
        is_there = distance[-quarter:].max() <= ARRIVED * float(self._course.attributes["tolerance"])
        return Nearness(kind, float(distance[-1]), bool(is_falling or is_there))

    def _distances(self, state: dict[str, Any]) -> Array:
        """Group by group, since totals may agree while the groups do not."""
        steady = np.concatenate([np.ravel(counts) for counts in state.values()])
        courses = np.column_stack([self[f"trajectory/{name}"].reshape(len(self.time), -1) for name in state])
        steady, courses = steady[np.isfinite(steady)], courses[:, np.isfinite(steady)]
        population = sum(steady.tolist()) or float(np.max(sum(courses.T))) or 1.0
        return np.asarray(
            (abs(courses - steady) / np.where(steady, steady, population)).max(axis=1, initial=0)
        )
