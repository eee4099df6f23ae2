"""The threshold report: R0, its pathways, the growth rate and the two equilibria."""

import math
from typing import Any

import numpy as np

from agesim.analysis.equilibrium.accuracy import ACCURACY
from agesim.analysis.threshold.report import Threshold
from agesim.results.groups import (
    FORCE,
    GroupAxes,
    add_values,
    cells,
    head_counts,
    indices_in,
    without_indices,
)
from agesim.results.records import none_for_nan
from agesim.results.result import Result
from agesim.results.tree import Group
from agesim.scenario.checked import Scenario


def add_threshold(tree: Group, scenario: Scenario, found: Threshold) -> None:
    group = tree.add_group("threshold", at_time=float(found.at_time), notes="\n".join(found.notes))
    group.attributes |= {"verdict": _verdict(found), "endemic_count": int(found.endemic_count)}
    group.add_number("r0", found.r0)
    group.add_number("growth_rate", found.growth_rate)
    group.add_number("generation_time", found.generation_time)
    if found.mean_age_at_infection is not None:
        group.add_number("mean_age_at_infection", found.mean_age_at_infection)
    group.add_numbers("pathways", found.pathways)
    if found.critical:
        group.add_numbers("critical", found.critical)
    if found.elasticities:
        group.add_numbers("elasticities", found.elasticities)
    for kind, state in (("disease_free", found.disease_free), ("endemic", found.endemic)):
        if state is None:
            continue
        add_values(group, kind, scenario, state.counts)
        profiles = group.add_group(f"{kind}_profiles")
        for name, density in state.densities.items():
            profile, indices = profiles.add_group(name), indices_in(scenario, name)
            axes = GroupAxes(profile, ("density", "inflow", FORCE))
            axes.add("density", density, [age := profile.add_axis("age", state.ages[name])], indices)
            if name in state.forces:
                axes.add(FORCE, state.forces[name], [age], indices, kind=FORCE)
            axes.add("inflow", np.asarray(state.inflows[name], float), (), indices)
    if found.spread:
        spread = group.add_group("spread")
        for kind, arrays in found.spread.items():
            add_values(spread, kind, scenario, arrays)


def _verdict(found: Threshold) -> str:
    if abs(found.r0 - 1) <= ACCURACY:
        return "R0 = 1: the infection is at its threshold."
    if not found.endemic_sought:
        return "R0 > 1: the infection can invade." if found.r0 > 1 else "R0 < 1: a few cases die out."
    if found.r0 > 1:
        if found.endemic:
            return "R0 > 1: the infection can invade, and there is an endemic equilibrium."
        return "R0 > 1: the infection can invade, but no endemic equilibrium was found."
    if found.endemic:
        return "R0 < 1: a few cases die out, but there is an endemic equilibrium, so many may persist."
    return "R0 < 1: a few cases die out, and no endemic equilibrium was found."


class ThresholdResult(Result):
    """What `Model.r0` gives."""

    @property
    def r0(self) -> float:
        return float(self["threshold/r0"])

    @property
    def pathways(self) -> dict[str, float]:
        """Their shares, which sum to R0."""
        return self._numbers("pathways")

    @property
    def growth_rate(self) -> float | None:
        return none_for_nan(self["threshold/growth_rate"])

    @property
    def generation_time(self) -> float | None:
        return none_for_nan(self["threshold/generation_time"])

    @property
    def mean_age_at_infection(self) -> float | None:
        """At the endemic state, of the new infections that keep their age."""
        return float(self[key]) if (key := "threshold/mean_age_at_infection") in self else None

    @property
    def disease_free(self) -> dict[str, float]:
        """Head counts; infinite for a compartment that only accumulates."""
        return self._counts("disease_free")

    @property
    def endemic(self) -> dict[str, float] | None:
        """Of several endemic equilibria, that with the most infected which no absent strain can invade."""
        return self._counts("endemic") or None

    @property
    def critical(self) -> dict[str, float | None]:
        """The value of each parameter asked for at which R0 = 1, if there is one."""
        return {name: none_for_nan(value) for name, value in self._numbers("critical").items()}

    @property
    def elasticities(self) -> dict[str, float]:
        return self._numbers("elasticities")

    @property
    def spread(self) -> dict[str, dict[str, float]]:
        """`cases`, `reproductive_value` and `contribution` of each group that new infections enter."""
        kinds = self._tree.groups["threshold"].groups.get("spread", Group()).groups
        return {
            kind: {
                cell: float(value)
                for name, item in without_indices(group).items()
                for cell, value in cells(group, name, item).items()
            }
            for kind, group in kinds.items()
        }

    def report(self) -> dict[str, Any]:
        about, growth = self._tree.groups["threshold"].attributes, self.growth_rate or 0.0
        return {
            "r0": self.r0,
            "pathways": self.pathways,
            "growth_rate": self.growth_rate,
            "doubling_time": math.log(2) / growth if growth > 0 else None,
            "halving_time": math.log(2) / -growth if growth < 0 else None,
            "generation_time": self.generation_time,
            "mean_age_at_infection": self.mean_age_at_infection,
            "disease_free": self.disease_free,
            "endemic": self.endemic,
            "endemic_count": about["endemic_count"],
            "critical": self.critical,
            "elasticities": self.elasticities,
            **({"spread": spread} if (spread := self.spread) else {}),
            "verdict": about["verdict"],
            **self._conditions("threshold"),
        }

    def _counts(self, name: str) -> dict[str, float]:
        group = self._tree.groups["threshold"].groups.get(name, Group())
        return head_counts(group, without_indices(group))

    def _numbers(self, name: str) -> dict[str, float]:
        return self._tree.groups["threshold"].groups.get(name, Group()).numbers()
