"""What a threshold analysis finds, as plain data. Importing this loads no compiled code."""

from dataclasses import dataclass, field

from agesim.analysis.equilibrium.report import SteadyState
from agesim.errors import Problem
from agesim.numerics.aliases import Array


@dataclass(frozen=True)
class Threshold:
    r0: float
    pathways: dict[str, float]
    growth_rate: float | None  # None if no real root lies right of the essential spectrum
    generation_time: float | None
    disease_free: SteadyState
    endemic: SteadyState | None  # of several, the leading one
    endemic_count: int
    endemic_choice: str | None  # the note on which of several is meant
    mean_age_at_infection: float | None  # there, of the new infections that keep their age
    at_time: float
    notes: tuple[str, ...]  # what was frozen or left out, and why a figure is None
    warnings: tuple[Problem, ...]
    endemic_sought: bool = True  # False for a model that is too large
    critical: dict[str, float | None] = field(default_factory=dict)  # None: R0 never crosses 1
    elasticities: dict[str, float] = field(default_factory=dict)  # largest in size first
    # With groups: "cases", "reproductive_value" and "contribution", by compartment that infections enter.
    spread: dict[str, dict[str, Array]] = field(default_factory=dict)
