"""What the analysis of stability finds, as plain data. Importing this loads no compiled code."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from agesim.analysis.equilibrium.report import Count
from agesim.errors import Problem
from agesim.scenario.checked import EquilibriumKind


@dataclass(frozen=True)
class Equilibrium:
    """One equilibrium with its rightmost characteristic roots.

    The zero roots of conserved totals, and of compartments that only accumulate, are not among them.
    """

    kind: EquilibriumKind
    state: dict[str, Count]  # head counts; infinite for a compartment that only accumulates
    stable: bool
    roots: NDArray[np.complex128]  # imaginary part >= 0, rightmost first; a double root comes twice
    unstable_roots: int  # right of the imaginary axis, by the argument principle; a pair counts as two
    essential_edge: float  # minus the slowest decay of survival; -inf if there is no essential spectrum
    searched_to: float  # every root right of this real part is listed
    rate: float | None  # the leading root's real part: of approach if negative; None if there is no root
    period: float | None  # of the leading root, if it oscillates
    verdict: str  # one line, such as "stable: damped oscillation with period 67.04, approached at rate 0.029"


@dataclass(frozen=True)
class Stability:
    r0: float
    equilibria: tuple[Equilibrium, ...]  # disease-free first, then by rising number infected
    at_time: float
    notes: tuple[str, ...]  # what was frozen or left out
    warnings: tuple[Problem, ...]
