"""Every equilibrium with its rightmost characteristic roots."""

from typing import Any

import numpy as np

from agesim.analysis.stability.report import Equilibrium, Stability
from agesim.results.records import add_records, add_states, records, states_of
from agesim.results.result import Result
from agesim.results.tree import Group
from agesim.scenario.checked import Scenario

_FIELDS = {
    "kind": object,
    "stable": bool,
    "unstable_roots": int,
    "essential_edge": float,
    "searched_to": float,
    "rate": float,
    "period": float,
    "verdict": object,
}


def add_stability(tree: Group, scenario: Scenario, found: Stability) -> None:
    equilibria = found.equilibria
    group = tree.add_group("stability", at_time=float(found.at_time), notes="\n".join(found.notes))
    group.add_number("r0", found.r0)
    add_records(group, "equilibrium", equilibria, _FIELDS)
    add_states(group, "equilibrium", scenario, states_of(equilibria, scenario))
    roots, values = group.add_group("roots"), np.concatenate([item.roots for item in equilibria])
    axes = [roots.add_axis("root", np.arange(len(values)))]
    roots.add("of_equilibrium", np.repeat(group["equilibrium"], [len(e.roots) for e in equilibria]), axes)
    roots.add("real", values.real, axes)
    roots.add("imaginary", values.imag, axes)


class StabilityResult(Result):
    """What `Model.stability` gives."""

    @property
    def r0(self) -> float:
        return float(self["stability/r0"])

    @property
    def equilibria(self) -> list[Equilibrium]:
        """Disease-free first, then by rising number infected."""
        group = self._tree.groups["stability"]
        roots = group["roots/real"] + 1j * group["roots/imaginary"]
        owners, found = group["roots/of_equilibrium"], enumerate(records(group, _FIELDS))
        return [Equilibrium(roots=roots[owners == index], **record) for index, record in found]

    def report(self) -> dict[str, Any]:
        equilibria = [
            vars(item) | {"roots": [[root.real, root.imag] for root in item.roots.tolist()]}
            for item in self.equilibria
        ]
        return {"r0": self.r0, "equilibria": equilibria, **self._conditions("stability")}
