"""A run: trajectories and age profiles, beside the threshold report or the reason that there is none."""

from typing import Any, NamedTuple

import numpy as np

from agesim.analysis.equilibrium.accuracy import ARRIVED, NEARING
from agesim.analysis.simulation.report import Profile, Run
from agesim.numerics.aliases import Array
from agesim.results.result import Result
from agesim.results.threshold import ThresholdResult
from agesim.results.tree import Group


def add_run(tree: Group, run: Run) -> None:
    group = tree.add_group("trajectory", tolerance=float(run.tolerance), steps=int(run.steps))
    group.attributes["error_estimate"] = float(run.error_estimate)
    if run.trusted_until is not None:
        group.attributes["trusted_until"] = float(run.trusted_until)
    time = group.add_axis("time", run.time)
    for kind, ending, series in (
        ("compartment", "", run.counts),
        ("output", "", run.outputs),
        ("flow_rate", "_rate", run.flow_rates),
        ("flow_total", "_total", run.flow_totals),
    ):
        for name, values in series.items():
            group.add(name + ending, values, [time], kind=kind)
    profiles = tree.add_group("profiles")
    for name, profile in run.profiles.items():
        _fill_profile(profiles.add_group(name), profile)


def _fill_profile(group: Group, profile: Profile) -> None:
    time, age = group.add_axis("time", profile.time), group.add_axis("age", profile.age)
    group.add("density", profile.density, [time, age])
    if len(profile.birth):
        group.add("point_mass", profile.mass, [time, group.add_axis("birth", profile.birth)])
    group.add("hazard", profile.hazard, [age])
    for name, values in profile.weights.items():
        is_reserved = name in ("birth", "point_mass") and name not in group.variables
        group.add(name + "_" * is_reserved, values, [age], kind="weight", long_name=name)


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
        """Head counts, outputs, and each named flow's rate and running total, over `time`."""
        return {name: item.values for name, item in self._course.variables.items() if name != "time"}

    @property
    def final(self) -> dict[str, float]:
        """Head counts and outputs at the end."""
        return {
            name: float(item.values[-1])
            for name, item in self._course.variables.items()
            if item.attributes.get("kind") in ("compartment", "output")
        }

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
        return self._tree.groups["trajectory"]

    def _approach(self, threshold: ThresholdResult) -> Nearness | None:
        """To the equilibrium that R0 predicts; below the threshold, where two may attract, to the nearer."""
        names = self["compartments/compartment"][self["compartments/infected"]]
        invades = threshold.r0 > 1 and any(self[f"trajectory/{name}"].any() for name in names)
        states = {"disease_free": None if invades else threshold.disease_free, "endemic": threshold.endemic}
        distances = {kind: self._distances(state) for kind, state in states.items() if state}
        if not distances:
            return None
        kind = min(distances, key=lambda kind: distances[kind][-1])
        distance, quarter = distances[kind], max(1, len(self.time) // 4)
        # Whole quarters of the run are compared, so that the phase of an oscillation does not decide.
        is_falling = distance[-quarter:].max() < NEARING * distance[-2 * quarter : -quarter].max(initial=0)
        is_falling &= distance[-quarter:].max() < _NEAR
        is_there = distance[-quarter:].max() <= ARRIVED * float(self._course.attributes["tolerance"])
        return Nearness(kind, float(distance[-1]), bool(is_falling or is_there))

    def _distances(self, state: dict[str, float]) -> Array:
        bounded = {name: count for name, count in state.items() if np.isfinite(count)}
        courses = {name: self[f"trajectory/{name}"] for name in bounded}
        population = sum(bounded.values()) or float(np.max(sum(courses.values()))) or 1.0
        gaps = [abs(courses[name] - count) / (count or population) for name, count in bounded.items()]
        return np.asarray(np.max([np.zeros_like(self.time), *gaps], axis=0))
