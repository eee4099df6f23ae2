"""Random positive starts. They are written as scenario text, so that any of them can be run again."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from agesim.analysis.equilibrium.points import one_point
from agesim.analysis.equilibrium.starts import StartCount
from agesim.analysis.lyapunov.populations import population_scales
from agesim.analysis.lyapunov.report import Counts
from agesim.analysis.lyapunov.rewriting import rewritten
from agesim.formula.groups import shape_of
from agesim.model.system import Aged, System
from agesim.numerics.aliases import Array
from agesim.scenario.cell_names import whole_name
from agesim.scenario.parameters import chosen_parameters
from agesim.solver.case import Case
from agesim.solver.problem import problem_from_source
from agesim.solver.workspace import Workspace

_FACTORS = (0.01, 10.0)  # of the typical head count; drawn evenly in the logarithm
# A history is positive at all the ages that a compartment can hold, and at no others.
_HISTORY = "{level} * exp({fade} * t + {bump} * exp(-((t + {age}) / {width})^2))"
# On a clock a history would be carried into other compartments, so the same shape is given as a density.
_DENSITY = "{level} * (a < {end}) * exp(-{fade} * a + {bump} * exp(-((a - {age}) / {width})^2))"
_SHAPE = {"fade": (0.05, 1.0), "bump": (-3.0, 3.0), "age": (0.0, 3.0), "width": (0.3, 1.0)}  # in stays
_KEYS = ("level", "end", *_SHAPE)
_TIME_POWERS = {"fade": -1, "bump": 0, "age": 1, "width": 1}


class RandomStarts:
    """The scenario with parameters for its starts, so that all of them share one system."""

    def __init__(self, case: Case, tolerance: float) -> None:
        self._base, self._tolerance, scenario = case, tolerance, case.system.scenario
        self._prefix = "start"
        while any(name.startswith(self._prefix) for name in _names(case)):
            self._prefix += "_"
        self._starts = {name: _form_of_start(case.system, name) for name in scenario.compartments}
        self._own = {
            name: {key: f"{self._prefix}_{key}_{k + 1}" for key in _KEYS if f"{{{key}}}" in formula}
            for k, (name, (_, formula)) in enumerate(self._starts.items())
        }
        self._ends = {
            self._own[name]["end"]: _longest_stays(case, aged)
            for name, aged in case.system.aged.items()
            if aged.is_on_clock
        }
        ones = {parameter: 1.0 for own in self._own.values() for parameter in own.values()}
        varied = problem_from_source(replace(scenario.source, file="<random start>", text=self._text(ones)))
        formulas = chosen_parameters(varied.system.scenario, None, {}) | dict(case.formulas)
        self._case = Case(varied, Workspace(), formulas, case.overrides)

    def draw(
        self,
        random: np.random.Generator,
        sizes: Counts,
        stays: Mapping[str, float],
        kept: Counts | None = None,
    ) -> Case:
        """Around these head counts and lengths of stay, and scaled to the population of those `kept`."""
        counts = {name: size * _factors(random, np.shape(size)) for name, size in sizes.items()}
        values: dict[str, float | Array] = {
            self._own[name][key]: float(f"{random.uniform(*span) * stay ** _TIME_POWERS[key]:.3g}")
            for name, stay in stays.items()
            for key, span in _SHAPE.items()
        }
        values |= self._ends
        scales = population_scales(self._base.system.scenario, counts, kept) if kept else None
        for name, unit in self._unit_counts(self._case.with_values(values), list(stays)).items():
            counts[name] = np.divide(counts[name], unit, out=np.zeros_like(unit), where=unit != 0)
        for name, level in counts.items():
            level = level * scales[name] if scales else np.vectorize(lambda x: float(f"{x:.4g}"))(level)
            values[self._own[name]["level"]] = level if np.ndim(level) else float(level)
        return self._case.with_values(values)

    def _unit_counts(self, case: Case, names: list[str]) -> dict[str, Array]:
        """The head counts of aged starts of level 1."""
        point, scenario = one_point(case, 0.0), case.system.scenario
        starts = {name: case.workspace.part(StartCount, case.system, name) for name in names}
        return {
            name: np.reshape(x.counts(point)[0], shape_of(scenario.axes_of(name)))
            for name, x in starts.items()
        }

    def text(self, start: Case) -> str:
        """The scenario with this start, and with the parameters and the tolerance in force."""
        base = self._base
        overridden = {whole_name(name) for name in base.overrides}
        written = base.system.scenario.parameters.items()
        changed = [name for name, x in written if base.formulas[name] is not x.node or name in overridden]
        own = [name for own in self._own.values() for name in own.values()]
        return self._text({name: start.values[name] for name in (*changed, *own)})

    def _text(self, values: Counts) -> str:
        scenario = self._base.system.scenario
        axes = {
            own[key]: scenario.axes_of(name) for name, own in self._own.items() for key in own.keys() - _SHAPE
        }
        starts = {name: {key: text.format(**self._own[name])} for name, (key, text) in self._starts.items()}
        return rewritten(scenario.source, values, axes, starts, self._tolerance)


def _form_of_start(system: System, name: str) -> tuple[str, str]:
    """Its key and its formula."""
    if name not in system.aged:
        return "initial", "{level}"
    return ("initial_density", _DENSITY) if system.aged[name].is_on_clock else ("history", _HISTORY)


def _longest_stays(case: Case, aged: Aged) -> float | Array:
    ends = np.reshape(case.by_cell(aged.longest_stay, aged.axes), shape_of(aged.axes))
    return ends if aged.axes else float(ends)


def _factors(random: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Groups share a part of the draw, or the total of many would be much the same in every start."""
    low, high = np.log(_FACTORS)
    shared = random.uniform(low, high)
    if not shape:
        return np.array(math.exp(shared))
    return np.asarray(np.exp(shared + random.uniform() * (random.uniform(low, high, shape) - shared)))


def _names(case: Case) -> list[str]:
    scenario = case.system.scenario
    return [
        *scenario.parameters,
        *scenario.definitions,
        *scenario.compartments,
        *scenario.outputs,
        *scenario.groups,
    ]
