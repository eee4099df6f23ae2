"""The Python interface, which the commands use too. Compiled code is loaded by the first computation."""

import threading
import warnings
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeVar

from agesim.errors import AgesimWarning, InputError, Problem
from agesim.formula.tokens import standard_name
from agesim.model.build import build_system
from agesim.results.destination import StrPath
from agesim.results.origin import new_tree
from agesim.results.result import Result
from agesim.results.tree import Group
from agesim.scenario.checked import Scenario, Source
from agesim.scenario.findings import quoted
from agesim.scenario.load import load_scenario, scenario_from_source
from agesim.scenario.parameters import chosen_parameters, parameter_values

if TYPE_CHECKING:
    from agesim.solver.case import Case

Settings = Mapping[str, float | str]
Kind = TypeVar("Kind", bound=Result)


def load(path: StrPath, *, preset: str | None = None) -> "Model":
    """Read a scenario file. Raises `InputError` with all of its errors."""
    return Model(Equations(load_scenario(str(path))), preset, {})


class Equations(threading.local):
    """A scenario's system. It holds work space, so each thread builds its own."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.system = scenario, build_system(scenario)

    def __reduce__(self) -> tuple[Any, ...]:
        return _equations_from_source, (self.scenario.source,)


def _equations_from_source(source: Source) -> Equations:
    return Equations(scenario_from_source(source))


class Model:
    """A scenario with values for its parameters, as `load` gives it. It never changes."""

    def __init__(self, equations: Equations, preset: str | None, settings: Settings) -> None:
        self._equations, self._preset, self._settings = equations, preset, settings
        self._scenario = equations.scenario
        self._formulas = chosen_parameters(self._scenario, preset, settings)
        self._values = parameter_values(self._scenario, self._formulas)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._equations, self._preset, self._settings)

    def __repr__(self) -> str:
        return f"<Model {self.name!r}>"

    @property
    def name(self) -> str:
        return self._scenario.name

    @property
    def parameters(self) -> dict[str, float]:
        """Every value in force, derived ones included."""
        return {name: float(value) for name, value in self._values.items()}

    def with_parameters(self, values: Settings | None = None, /, **named: float | str) -> "Model":
        """A model with other values: numbers, or formulas of other parameters. Derived ones follow."""
        settings = dict(self._settings)
        for name, value in {**(values or {}), **named}.items():
            if not isinstance(value, str | Real):
                raise InputError(f"the value of {quoted(name)} must be one number or a formula")
            settings[standard_name(name)] = value if isinstance(value, str) else float(value)
        return Model(self._equations, self._preset, settings)

    def _case(self) -> "Case":
        from agesim.solver.case import Case

        return Case(self._equations.system, self._formulas)

    def _new_tree(self, kind: str) -> Group:
        return new_tree(kind, self._scenario, self.parameters, self._preset, self._settings)

    def _result(self, kind: type[Kind], tree: Group, problems: Iterable[Problem]) -> Kind:
        """Warnings are both stored and raised, so that none passes unseen."""
        distinct = dict.fromkeys([*self._scenario.warnings, *problems])
        tree.attributes["warnings"] = "\n".join(str(problem).partition("\n")[0] for problem in distinct)
        for problem in distinct:
            warnings.warn(AgesimWarning(problem), stacklevel=3)
        return kind(tree)
