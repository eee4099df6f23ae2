"""A bifurcation diagram, as plain data. Importing this loads no compiled code."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from agesim.analysis.equilibrium.report import Count
from agesim.errors import Problem
from agesim.numerics.aliases import Array
from agesim.scenario.checked import EquilibriumKind


@dataclass(frozen=True)
class Branch:
    """Equilibria in order along a curve, so `values` turns back at a fold. Its special points are on it."""

    kind: EquilibriumKind
    values: Array  # of the varied parameter
    counts: dict[str, Array]  # by sample, then by group
    infected: Array  # all infected compartments together
    stable: NDArray[np.bool_]  # at a special point itself, False


@dataclass(frozen=True)
class SpecialPoint:
    kind: Literal["transcritical", "fold", "hopf"]
    value: float
    state: dict[str, Count]  # head counts
    infected: float
    frequency: float | None = None  # angular; of a Hopf point
    direction: Literal["forward", "backward"] | None = None  # of a transcritical point, if a branch starts


@dataclass(frozen=True)
class Bifurcation:
    parameter: str
    low: float
    high: float
    branches: tuple[Branch, ...]  # disease-free first
    points: tuple[SpecialPoint, ...]  # by rising value
    at_time: float
    notes: tuple[str, ...]
    warnings: tuple[Problem, ...]
