"""From a request to a plan. What would go wrong at every point is refused here, before the work."""

import contextlib
import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from agesim.analysis.equilibrium.equilibria import Equilibria, frozen_notes
from agesim.analysis.simulation.grids import output_times
from agesim.analysis.simulation.run import try_starts
from agesim.analysis.threshold.summary import threshold
from agesim.errors import AgesimError, ComputationError, InputError, Problem
from agesim.formula.groups import cells_of
from agesim.formula.tokens import read_number
from agesim.formula.tree import Node
from agesim.model.equilibrium import equilibria_used
from agesim.numerics.aliases import Array
from agesim.scenario.cell_names import labelled_axes
from agesim.scenario.checked import parameter
from agesim.scenario.findings import listed, quoted
from agesim.scenario.parameters import Setting, located, parameter_order
from agesim.solver.case import Case
from agesim.sweep.measures import Measure, default_measures, subjects
from agesim.sweep.plan import Plan, SweepLayout
from agesim.sweep.points import SweepPoints
from agesim.sweep.request import Request
from agesim.sweep.threshold_measures import threshold_measures

_USUAL_CHUNKS = 256  # enough to share out evenly
# The most points in a chunk, which bounds the work that an interruption loses.
_LARGEST_CHUNK = {"r0": 4_096, "growth_rate": 512, "endemic": 512}
_LARGEST_SLOW_CHUNK = 64
_CHUNK_VALUES = 250_000
_TRIAL_POINTS = 64


def make_plan(
    case: Case, preset: str | None, settings: Mapping[str, Setting], request: Request, most_values: int
) -> Plan:
    scenario, points = case.system.scenario, request.points
    varying, partly = _varying_parameters(case, points)
    lasting = _check_fixed_values(case, varying)
    measures = request.measures or default_measures(scenario, _has_r0(case, request))
    if of_model := [measure.name for measure in measures if not measure.needs_run]:
        _check_analysis(case, request, of_model)
    kept = subjects(scenario) if request.trajectories else ()
    series = {name: labelled_axes(scenario, scenario.axes_of(name)) for name in kept}
    time, tolerance = np.empty(0), None
    if series or any(measure.needs_run for measure in measures):
        time = _common_times(case, points, varying, bool(series))
        _check_fixed_starts(case, points, varying)
        assert scenario.simulation
        tolerance = float(request.tolerance or scenario.simulation.tolerance)
    per_point = len(measures) + sum(cells_of(scenario.axes_of(name)) for name in series) * len(time)
    if points.count * per_point > most_values:
        values = points.count * per_point
        message = f"this sweep would store {values:,} values, past the limit of {most_values:,}"
        raise InputError(message, hint="Use fewer points, measures or output times.")
    size = _chunk_size(points.count, measures, bool(series), per_point)
    layout = SweepLayout(points, tuple(measure.name for measure in measures), series, time, size)
    plain = {name: _as_number(value) for name, value in settings.items()}
    warnings = (*request.warnings, *lasting, *_warnings(case, request, of_model))
    swept, at_time = frozenset(varying - partly), float(request.at_time)
    return Plan(scenario.source, preset, plain, swept, measures, tolerance, at_time, layout, warnings)


def _varying_parameters(case: Case, points: SweepPoints) -> tuple[set[str], set[str]]:
    """The swept ones and those derived from them; and those of which only some elements vary."""
    varying = {located(case.system.scenario, name)[0] for name in points.values}
    partly = varying - points.values.keys()
    for name in parameter_order(case.formulas)[0]:
        if _uses(case.formulas[name], varying):
            varying.add(name)
            partly.discard(name)
    return varying, partly


def _warnings(case: Case, request: Request, of_model: list[str]) -> list[Problem]:
    scenario, swept = case.system.scenario, request.points.values
    warnings = []
    for name in dict.fromkeys(located(scenario, given)[0] for given in swept):
        if name in scenario.unused and not any(_uses(node, [name]) for node in case.formulas.values()):
            message = f"nothing uses the parameter {quoted(name)}, so sweeping it changes nothing"
            warnings.append(Problem(message, scenario.unused[name]))
    if of_model:
        notes = frozen_notes(case, request.at_time)
        warnings += [Problem(f"for {listed(of_model)}: {note}") for note in notes]
    if "r0" in of_model:
        with contextlib.suppress(AgesimError):
            found = Equilibria(case, request.at_time).cautions()
            warnings += [replace(item, message=f"at the scenario's values, {item.message}") for item in found]
    return warnings


def _uses(node: Node, names: Collection[str]) -> bool:
    return any(node.uses(parameter(name)) for name in names)


def _as_number(value: Setting) -> Setting:
    """So that `1` and `1.0` are the same setting."""
    try:
        return read_number(value) if isinstance(value, str) else value
    except ValueError:
        return value


def _check_fixed_values(case: Case, varying: set[str]) -> list[Problem]:
    """Returns the warnings that hold at all points. What the sweep can change is left to the points."""
    changing = {item.place for item in case.system.requirements if _uses(item.holds, varying)}
    try:
        return [problem for problem in case.check() if problem.place not in changing]
    except InputError as error:
        if lasting := [problem for problem in error.problems if problem.place not in changing]:
            raise InputError(*lasting) from None
        return list(case.system.warnings)


def _check_fixed_starts(case: Case, points: SweepPoints, varying: set[str]) -> None:
    """A history, or a start at an equilibrium, depends on the rates too, so it is left to the points."""
    sound, doubtful = _sound_case(case, points), set()
    for item in case.system.scenario.compartments.values():
        start = item.initial or item.initial_density
        if not start or _uses(start.node, varying) or equilibria_used([start.node]):
            continue
        # With many groups a trial costs as much as a point, so plain head counts are just looked at.
        counts = sound.by_cell(case.system.starts[item.name], item.axes) if item.initial else np.nan
        if not np.all((counts >= 0) & (counts < np.inf)):
            doubtful.add(start.place)
    try:
        if doubtful:
            try_starts(sound)
    except AgesimError as error:
        if isinstance(error, InputError) and all(problem.place in doubtful for problem in error.problems):
            raise


def _has_r0(case: Case, request: Request) -> bool:
    try:
        _check_analysis(case, request, ["r0"])
    except InputError:
        return False
    return True


def _check_analysis(case: Case, request: Request, measures: list[str]) -> None:
    """Raises if the scenario itself lacks what the measures need, such as a disease-free state."""

    def faults(points: Mapping[str, Array]) -> list[Problem]:
        _, errors = threshold_measures(case, points, measures, request.at_time)
        return [error.problems[0] for error in errors.values()]

    if not (first := faults(request.points.at(np.arange(1)))):
        return
    try:
        threshold(case, request.at_time)
    except InputError as error:
        if first[0] == error.problems[0] and faults(_trial_points(request.points)) == first * _TRIAL_POINTS:
            raise
    except ComputationError:
        return


def _trial_points(points: SweepPoints) -> dict[str, Array]:
    return points.at(np.linspace(0, points.count - 1, _TRIAL_POINTS).astype(np.int64))


def _common_times(case: Case, points: SweepPoints, varying: set[str], are_kept: bool) -> Array:
    """The output times, if they are kept. Either way, the `simulation` block is checked."""
    block = case.system.scenario.simulation
    for key, formula in (("end", block.end), ("every", block.every)) if block else ():
        if formula and _uses(formula.node, varying):
            if not are_kept:
                return np.empty(0)
            message = "--trajectories needs the same output times at every point"
            message += f", but the sweep changes `{key}`"
            raise InputError(Problem(message, formula.place, "Give it a fixed value."))
    times = output_times(_sound_case(case, points))
    return times if are_kept else np.empty(0)


def _sound_case(case: Case, points: SweepPoints) -> Case:
    """The scenario as it stands or, if its values are faulty, one of the points whose values are not."""
    trials = _trial_points(points)
    rows = ({name: float(values[k]) for name, values in trials.items()} for k in range(_TRIAL_POINTS))
    for overrides in ({}, *rows):
        with contextlib.suppress(InputError):
            (trial := case.with_values(overrides)).check()
            return trial
    return case


def _chunk_size(count: int, measures: tuple[Measure, ...], has_series: bool, per_point: int) -> int:
    """From the plan alone, never from --jobs or a clock: a batch's last bits may depend on its points."""
    largest = min(_LARGEST_CHUNK.get(measure.kind, _LARGEST_SLOW_CHUNK) for measure in measures)
    if has_series:
        largest = min(largest, _LARGEST_SLOW_CHUNK)
    size = count // _USUAL_CHUNKS
    if any(measure.kind in _LARGEST_CHUNK for measure in measures):
        # Beginning a batch costs as much as ten or more of its points, so small sweeps take fewer chunks.
        size = max(size, math.isqrt(count // (4 if largest == _LARGEST_SLOW_CHUNK else 2)))
    return max(1, min(size, largest, _CHUNK_VALUES // per_point))
