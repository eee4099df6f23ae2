"""What a sweep can record at each point."""

from collections.abc import Iterable
from dataclasses import dataclass

from agesim.errors import InputError
from agesim.formula.tokens import standard_name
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

    @property
    def name(self) -> str:
        return f"{self.kind}_{self.subject}" if self.subject else self.kind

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
    names = [standard_name(name) for text in lists for name in text.replace(",", " ").split()]
    if not names:
        raise InputError("--measure: no measure is named", hint=_ALL)
    findings = Findings()
    for name in names:
        if name not in known:
            close = nearest(name, known)
            hint = f"Did you mean {quoted(close)}? {_ALL}" if close else _ALL
            findings.error(f"--measure: unknown measure {quoted(name)}", None, hint)
        elif len(known[name]) > 1:
            first, second = (quoted(measure.subject) for measure in known[name])
            message = f"--measure: {quoted(name)} could be the peak of {first} or the peak time of {second}"
            findings.error(message, None, f"Rename {first}.")
    findings.raise_errors()
    return tuple(known[name][0] for name in dict.fromkeys(names))


def default_measures(scenario: Scenario, has_r0: bool) -> tuple[Measure, ...]:
    """R0, and the final count of every compartment: whichever the scenario can give."""
    finals = [Measure("final", name) for name in scenario.compartments if scenario.simulation]
    return (Measure("r0"), *finals) if has_r0 or not finals else tuple(finals)
