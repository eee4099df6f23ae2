"""Branches of equilibria along one parameter, and their special points."""

from typing import Any

import numpy as np

from agesim.analysis.continuation.report import Bifurcation, Branch, SpecialPoint
from agesim.analysis.equilibrium.accuracy import ACCURACY, SAME_COUNT
from agesim.results.records import add_records, add_states, records, states, states_of
from agesim.results.result import Result
from agesim.results.tree import Group
from agesim.scenario.checked import Scenario

_POINT_FIELDS = {"kind": object, "value": float, "infected": float, "frequency": float, "direction": object}


def add_bifurcation(tree: Group, scenario: Scenario, found: Bifurcation) -> None:
    group = tree.add_group("bifurcation", parameter=found.parameter, low=found.low, high=found.high)
    group.attributes |= {"at_time": float(found.at_time), "notes": "\n".join(found.notes)}
    _fill_branches(group.add_group("branches"), scenario, found.branches)
    points = group.add_group("points")
    add_records(points, "point", found.points, _POINT_FIELDS)
    add_states(points, "point", scenario, states_of(found.points, scenario))


def _fill_branches(group: Group, scenario: Scenario, branches: tuple[Branch, ...]) -> None:
    """One after another, since they differ in length."""
    lengths = [len(branch.values) for branch in branches]
    axes = [group.add_axis("sample", np.arange(sum(lengths)))]
    group.add("branch", np.repeat(np.arange(len(branches)), lengths), axes)
    group.add("kind", np.repeat(np.array([branch.kind for branch in branches], object), lengths), axes)
    group.add("value", np.array([x for branch in branches for x in branch.values], float), axes)
    group.add("infected", np.array([x for branch in branches for x in branch.infected], float), axes)
    group.add("stable", np.array([x for branch in branches for x in branch.stable], bool), axes)
    counts = {name: [x for branch in branches for x in branch.counts[name]] for name in scenario.compartments}
    add_states(group, "sample", scenario, counts)


class BifurcationResult(Result):
    """What `Model.bifurcate` gives."""

    @property
    def points(self) -> list[SpecialPoint]:
        """Transcritical points, folds and Hopf points, by rising value."""
        group = self._tree.groups["bifurcation"].groups["points"]
        return [SpecialPoint(**record) for record in records(group, _POINT_FIELDS)]

    @property
    def branches(self) -> list[Branch]:
        """Disease-free first. Each is in order along its curve, so its `values` turn back at a fold."""
        group = self._tree.groups["bifurcation"].groups["branches"]
        counts = states(group)
        return [
            Branch(
                kind=group["kind"][rows][0],
                values=group["value"][rows],
                counts={name: values[rows] for name, values in counts.items()},
                infected=group["infected"][rows],
                stable=group["stable"][rows],
            )
            for rows in (group["branch"] == index for index in np.unique(group["branch"]))
        ]

    def report(self) -> dict[str, Any]:
        about, points = self._tree.groups["bifurcation"].attributes, self.points
        return {
            **{key: about[key] for key in ("parameter", "low", "high")},
            "points": [vars(point) for point in points],
            "stretches": [stretch for branch in self.branches for stretch in _stretches(branch, points)],
            **self._conditions("bifurcation"),
        }


def _stretches(branch: Branch, points: list[SpecialPoint]) -> list[dict[str, Any]]:
    """The pieces of a branch between its special points, on each of which stability is the same."""
    is_special = np.zeros(len(branch.values), bool)
    for point in points:
        is_level = np.isclose(branch.infected, point.infected, SAME_COUNT, ACCURACY * branch.infected.max())
        is_special |= is_level & np.isclose(branch.values, point.value, ACCURACY, 0)
    stretches: list[dict[str, Any]] = []
    for index, value in enumerate(branch.values[1:].tolist()):
        ends = [end for end in (index, index + 1) if not is_special[end]]
        stable = bool(branch.stable[ends].all()) and bool(ends)
        if not stretches or is_special[index] or stretches[-1]["stable"] != stable:
            stretches.append({"kind": branch.kind, "from": float(branch.values[index]), "stable": stable})
        stretches[-1]["to"] = value
    return stretches
