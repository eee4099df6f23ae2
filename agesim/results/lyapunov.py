"""A Lyapunov functional along a run, and along runs from random starts."""

from typing import Any

import numpy as np

from agesim.analysis.lyapunov.report import Lyapunov
from agesim.numerics.aliases import Array
from agesim.results.records import add_records, add_states, none_for_nan, records, states_of
from agesim.results.result import Result
from agesim.results.tree import Group
from agesim.scenario.checked import Scenario

_RISE = ("rise", "rise_from", "rise_to")
_FIELDS: dict[str, type] = {
    **dict.fromkeys(_RISE, float),
    "approaches": bool,
    **dict.fromkeys(("followed_to", "distance", "late_infected"), float),
    "failure": object,
}


def add_lyapunov(tree: Group, scenario: Scenario, found: Lyapunov) -> None:
    largest = float(np.nanmax([item.rise for item in (found.own, *found.trials)]))
    group = tree.add_group("lyapunov", equilibrium=found.equilibrium, non_increasing=int(largest == 0))
    group.attributes["notes"] = "\n".join(found.notes)
    axes = [group.add_axis("time", found.time)]
    group.add("value", found.own.value, axes)
    group.add("error", found.own.error, axes)
    numbers = {"r0": found.r0, "largest_rise": largest} | {name: getattr(found.own, name) for name in _RISE}
    for name, number in numbers.items():
        group.add_number(name, number)
    if not (trials := found.trials):
        return
    starts = group.add_group("starts", seed=found.seed, counterexample=found.counterexample or "")
    axes = [starts.add_axis("start", np.arange(len(trials)) + 1), starts.add_axis("time", found.time)]
    starts.add("value", [trial.value for trial in trials], axes)
    add_records(starts, "start", trials, _FIELDS)
    add_states(starts, "start", scenario, states_of(trials, scenario))


class LyapunovResult(Result):
    """What `Model.lyapunov` gives."""

    @property
    def equilibrium(self) -> str:
        """Whose functional was tested: `endemic` or `disease_free`."""
        return str(self._group.attributes["equilibrium"])

    @property
    def non_increasing(self) -> bool:
        """Whether no run, from any start, rises by more than the numerical error."""
        return bool(self._group.attributes["non_increasing"])

    @property
    def largest_rise(self) -> float:
        """Of all runs; 0 if none rises."""
        return float(self._group["largest_rise"])

    @property
    def time(self) -> Array:
        return self._group["time"]

    @property
    def value(self) -> Array:
        """Along the run from the scenario's own start."""
        return self._group["value"]

    @property
    def counterexample(self) -> str | None:
        """The text of a scenario: a random start that rises, or that does not approach the equilibrium."""
        starts = self._group.groups.get("starts")
        return (starts and str(starts.attributes["counterexample"])) or None

    @property
    def _group(self) -> Group:
        return self._tree.groups["lyapunov"]

    def report(self) -> dict[str, Any]:
        group = self._group
        return {
            "equilibrium": self.equilibrium,
            "r0": float(group["r0"]),
            "non_increasing": self.non_increasing,
            "largest_rise": self.largest_rise,
            **{name: none_for_nan(group[name]) for name in _RISE},
            "starts": self._starts(group.groups["starts"]) if "starts" in group.groups else None,
            **{name: group[name].tolist() for name in ("time", "value", "error")},
            "notes": [*str(group.attributes["notes"]).splitlines(), "This is numerical evidence, not proof."],
            "warnings": self.warnings,
        }

    def _starts(self, group: Group) -> dict[str, Any]:
        runs = records(group, _FIELDS)
        done = [run for run in runs if not run["failure"]]
        return {
            "count": len(runs),
            "seed": int(group.attributes["seed"]),
            "failed": len(runs) - len(done),
            "rising": sum(run["rise"] > 0 for run in done),
            "all_approach": all(run["approaches"] for run in runs),
            "lowest_late_infected": min((run["late_infected"] for run in done), default=None),
            "runs": runs,
        }
