"""The six benchmark problems, by the stems of their scenario files, and the grids that fit them."""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from .convolution import Grid
from .models import (
    gamma_durations,
    seir_latency_relapse,
    sir_infection_age,
    sir_protection_phase,
    sveir_vaccination_age,
    tb_imperfect_treatment,
)


class Problem(NamedTuple):
    """`unit` is the longest step that lands on every sample time and every switch point."""

    model: ModuleType
    compartments: tuple[str, ...]
    end: int
    spacing: int
    unit: int

    def sample_times(self) -> np.ndarray:
        return np.linspace(0, self.end, self.end // self.spacing + 1)

    def grid(self, divisions: int, negligible: float = 0.0) -> Grid:
        """The grid whose step is `unit / divisions`."""
        steps, stride = self.end // self.unit * divisions, self.spacing // self.unit * divisions
        return Grid(self.unit / divisions, steps, stride, negligible)


PROBLEMS = {
    "sir-infection-age": Problem(sir_infection_age, ("S", "i", "R"), 800, 16, 2),
    "sir-protection-phase": Problem(sir_protection_phase, ("S", "I", "p", "R"), 200, 4, 2),
    "seir-latency-relapse": Problem(seir_latency_relapse, ("S", "e", "I", "R"), 600, 12, 12),
    "sveir-vaccination-age": Problem(sveir_vaccination_age, ("S", "v", "e", "i", "R"), 400, 8, 8),
    "tb-imperfect-treatment": Problem(tb_imperfect_treatment, ("S", "e", "I", "r"), 200, 4, 1),
    "gamma-durations": Problem(gamma_durations, ("S", "E", "I", "R"), 180, 4, 4),
}
