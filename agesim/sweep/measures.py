"""What a sweep can record at each point."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from agesim.errors import InputError
from agesim.formula.groups import shape_of
from agesim.formula.tokens import standard_name
from agesim.scenario.cell_names import find_cell, labelled_axes, split_names, whole_name
from agesim.scenario.checked import Scenario
from agesim.scenario.findings import Findings, nearest, quoted

_OF_THE_MODEL = ("r0", "growth_rate", "stable", "leading_root")
_OF_A_RUN = ("final", "peak", "peak_time")
_ALL = (
    "The measures are r0, growth_rate, stable, leading_root, and endemic_X, final_X, peak_X and peak_time_X "
    "for a compartment or output X."
)


@dataclass(frozen=True)
class Measure:
    kind: str
    subject: str = ""  # a compartment or an output, for the kinds that have one
    brackets: str = ""  # such as `[child,3]`; without them, the total
    cell: int | None = None  # that group's number

    @property
    def name(self) -> str:
        return f"{self.kind}_{self.subject}{self.brackets}" if self.subject else self.kind

    @property
    def needs_run(self) -> bool:
        return self.kind in _OF_A_RUN


def subjects(scenario: Scenario) -> tuple[str, ...]:
    return (*scenario.compartments, *scenario.outputs)


def read_measures(scenario: Scenario, lists: Iterable[str]) -> tuple[Measure, ...]:
    """Each text may hold several names, with commas between. A repeated name counts once."""
    known: dict[str, list[Measure]] = {kind: [Measure(kind)] for kind in _OF_THE_MODEL}
    for kind in ("endemic", *_OF_A_RUN):
        for measure in (Measure(kind, subject) for subject in subjects(scenario)):
            known.setdefault(measure.name, []).append(measure)
    find = partial(_find_measure, scenario, known)
    names = [name for text in lists for name in split_names(text, find, r"[,\s]+") if name]
    if not names:
        raise InputError("--measure: no measure is named", hint=_ALL)
    findings, measures = Findings(), []
    for name in names:
        try:
            measures.append(find(name))
        except InputError as error:
            findings.add(*error.problems)
    findings.raise_errors()
    return tuple(dict.fromkeys(measures))


def _find_measure(scenario: Scenario, known: dict[str, list[Measure]], text: str) -> Measure:
    name = standard_name(whole_name(text) or text)
    if name not in known:
        close = nearest(name, known)
        hint = f"Did you mean {quoted(close)}? {_ALL}" if close else _ALL
        raise InputError(f"--measure: unknown measure {quoted(name)}", hint=hint)
    if len(known[name]) > 1:
        first, second = (quoted(measure.subject) for measure in known[name])
        message = f"--measure: {quoted(name)} could be the peak of {first} or the peak time of {second}"
        raise InputError(message, hint=f"Rename {first}.")
    (whole,) = known[name]
    if "[" not in text:
        return whole
    axes = scenario.axes_of(whole.subject)
    spelling, offsets = find_cell(text, labelled_axes(scenario, axes), "--measure")
    cell = int(np.ravel_multi_index(offsets, shape_of(axes)))
    return replace(whole, brackets=spelling.removeprefix(name), cell=cell)


def default_measures(scenario: Scenario, has_r0: bool) -> tuple[Measure, ...]:
    """R0, and the final count of every compartment: whichever the scenario can give."""
    finals = [Measure("final", name) for name in scenario.compartments if scenario.simulation]
    return (Measure("r0"), *finals) if has_r0 or not finals else tuple(finals)
