"""The characteristic matrix T(λ) of an equilibrium, whose determinant vanishes at the roots.

A disturbance e^(λt) of the counts u, inflows B and signals c moves each measure by κ(λ) δB, and one with
varying rates by B (D + M̂(λ)) δc as well. With the slopes A of the equations by all of these,

    T(λ) = diag(λ for u, 1 for B and c) − A · (what each of u, B and c moves).

The equation that a kept total makes redundant is λ times that total. The total takes its place, which
takes the root 0 away exactly.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agesim.ages.laplace import Kernels
from agesim.analysis.equilibrium.equations import OUTSIDE, RestEquations
from agesim.analysis.equilibrium.next_generation import slopes_near
from agesim.analysis.equilibrium.points import Points
from agesim.analysis.equilibrium.relaxation import WIDEST_RATES
from agesim.analysis.equilibrium.structure import FlowStructure
from agesim.analysis.stability.signal_response import SignalResponse
from agesim.errors import InputError, Problem
from agesim.formula.traversal import walk
from agesim.formula.tree import Op
from agesim.model.symbols import uses_age, uses_state
from agesim.model.system import System
from agesim.numerics.aliases import Array, Flags, Indices, Numbers
from agesim.numerics.batched import indices, solve
from agesim.numerics.graphs import classes, reachable

_MOST_ENTRIES = 2**20  # of matrices in memory at once
_WIDENINGS = 2.0 ** np.arange(0, 72, 0.5)  # radii to try, in units of the slowest rate
_DOMINANCE, _CLEARANCE = 0.995, 1.3  # margins: against rounding, and to keep a contour away from all roots


class Memory(NamedTuple):
    """One column of T holds −slopes @ the transforms of these kernels."""

    column: int
    slopes: Array  # by row and kernel, with the kept totals in place
    plain_slopes: Array  # the same without them
    kernels: Kernels


@dataclass(frozen=True)
class Block:
    """A part of T that cannot be split: T(λ) = λ·diag(inertia) + constant − memories."""

    inertia: Array
    constant: Array
    plain_inertia: Array  # these two are without the kept totals
    plain_constant: Array
    memories: tuple[Memory, ...]
    is_empty: bool  # it holds only infected compartments in which there is nobody

    @property
    def is_simple(self) -> bool:
        """Whether it has at most one root, which takes no search."""
        return len(self.constant) == 1 and not self.memories

    def simple_roots(self) -> Numbers:
        return np.asarray(-self.constant[0, self.inertia != 0])

    def trimmed(self, left: float) -> "Block":
        """The same where Re λ ≥ left, and cheaper."""
        memories = tuple(item._replace(kernels=item.kernels.trimmed(left)) for item in self.memories)
        return replace(self, memories=memories)

    def matrices(self, rates: Numbers) -> tuple[Numbers, Numbers]:
        """T and dT/dλ."""
        slope = np.tile(np.diag(self.inertia).astype(rates.dtype), (len(rates), 1, 1))
        value = slope * rates[:, None, None] + self.constant
        for column, slopes, _, kernels in self.memories:
            transform, change = kernels.transform(rates)
            value[:, :, column] -= transform @ slopes.T
            slope[:, :, column] -= change @ slopes.T
        return value, slope

    def logarithm(self, rates: Numbers) -> tuple[Numbers, Numbers]:
        """log det T, and its derivative."""
        logs, slopes = [], []
        chunks = 1 + len(rates) * self.constant.size // _MOST_ENTRIES
        for chunk in np.array_split(rates.astype(complex), chunks):
            value, slope = self.matrices(chunk)
            phase, size = np.linalg.slogdet(value)
            logs.append(size + 1j * np.angle(phase))
            slopes.append(np.trace(solve(value, slope), axis1=1, axis2=2))
        return np.concatenate(logs), np.concatenate(slopes)

    def radius(self, left: float, pace: float) -> float:
        """No root with Re λ ≥ left lies further than this from `left`; infinite if there is no such bound.

        Out there T's diagonal outweighs bounds on all its other entries, in the sense of an M-matrix.
        """
        radii = max(pace, abs(left)) * _WIDENINGS
        bounds = [memory.kernels.bounds(left, radii) for memory in self.memories]
        shift = left * self.plain_inertia + np.diag(self.plain_constant)

        def is_clear(k: int) -> bool:
            matrix = -np.abs(self.plain_constant)
            diagonal = np.where(shift > 0, np.hypot(radii[k], shift), radii[k] + shift)
            diagonal = np.where(self.plain_inertia != 0, diagonal, np.abs(shift))
            np.fill_diagonal(matrix, _DOMINANCE * diagonal)
            for memory, bound in zip(self.memories, bounds, strict=True):
                matrix[:, memory.column] -= np.abs(memory.plain_slopes) @ bound[k]
            return bool((diagonal > 0).all() and (solve(matrix[None], diagonal[None, :, None]) > 0).all())

        low, high = -1, len(radii) - 1
        if not is_clear(high):
            return np.inf
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if is_clear(middle) else (middle, high)
        return float(_CLEARANCE * radii[high])


def _jump_at_a_moving_age(system: System) -> Problem | None:
    """Moving the jump changes a measure too, but no slope shows that."""
    for aged in system.aged.values():
        for node in walk([aged.varying_hazard, *(item.weight for item in aged.integrals)]):
            if node.op in (Op.LESS, Op.LESS_EQUAL, Op.FLOOR) and uses_age(node) and uses_state(node):
                message = "no roots can be found where a rate jumps at an age that depends on the state"
                return Problem(message, aged.compartment.place, "Smooth the jump, for example with tanh.")
    return None


class Characteristic:
    """Of the state x at one point. Rows and columns are the compartments, then the signals."""

    def __init__(self, equations: RestEquations, structure: FlowStructure, point: Points, x: Array) -> None:
        if jump := equations.workspace.part(_jump_at_a_moving_age, equations.system):
            raise InputError(jump)
        self.equations, self.structure, self.point, self.x = equations, structure, point, x
        self.signals = equations.local(point, x[None]).signals
        self._slopes, signal_slopes = slopes_near(equations, point, x[None], ~structure.present)
        self._plain = np.vstack([equations.net.slopes(self._slopes)[0, equations.leads], signal_slopes[0]])
        self._pinned = self._plain.copy()
        self._totals = indices(total.replaced for total in structure.totals)
        for (members, _), row in zip(structure.totals, self._totals, strict=True):
            self._pinned[row] = -1.0 * np.isin(np.arange(equations.size), equations.heads[members])
        self._is_plain = np.append(~equations.is_aged, np.zeros(len(equations.signals), bool))

    @property
    def is_steep(self) -> bool:
        """Whether an incidence rises infinitely steeply here, so that nothing is linear."""
        return bool(np.isinf(self._plain).any())

    @cached_property
    def pace(self) -> float:
        """The slowest rate at which anybody moves on."""
        equations = self.equations
        sources, is_aged = equations.sources, equations.is_aged
        own = [sources[k] != OUTSIDE and j == equations.heads[sources[k]] for k, j in equations.entries]
        stays = equations.means(self.point, self.signals, is_aged)[0, equations.heads[is_aged]]
        rates = np.abs(np.append(self._slopes[0, own], 1 / stays))
        rates = rates[(rates > 0) & (rates < np.inf)]
        return float(max(rates.min(), WIDEST_RATES * rates.max())) if len(rates) else 1.0

    def key(self, compartment: int) -> Array:
        site = self.equations.sites[compartment]
        return np.asarray(site.cohort.keys(self.point, self.signals[:, site.signals])[0])

    def blocks(self, depths: Mapping[int, float]) -> list[Block]:
        """det T is the product of theirs. Compartments that only accumulate are left out."""
        equations, count = self.equations, len(self.equations.names)
        moved = np.zeros((equations.size, len(self._plain)), bool)
        moved[np.arange(equations.size), equations.owners] = True
        for site in equations.sites.values():
            moved[site.measures, count:][:, site.signals] = self.x[site.inflow] != 0
        links = ((self._plain != 0) | (self._pinned != 0)) @ moved
        idle = np.zeros(len(links), bool)
        unused = ~self.structure.present & ~links[:, :count].any(axis=0)
        idle[:count] = self.structure.piles[equations.leads] | unused
        kept: Flags = ~(idle & self._is_plain)
        kept[:count] &= ~self.structure.pools.diagonal()
        reach = reachable(links & kept & kept[:, None])
        return [self._block(members, depths) for members in classes(reach & reach.T, kept)]

    def _block(self, members: Indices, depths: Mapping[int, float]) -> Block:
        equations, count = self.equations, len(self.equations.names)
        slopes = np.array([self._pinned[members], self._plain[members]])
        own = np.array([~np.isin(members, self._totals), np.ones(len(members), bool)])
        constants = np.array([np.diag(1.0 * row * ~self._is_plain[members]) for row in own])
        inside = members[members < count]
        constants[:, :, : len(inside)] -= slopes[:, :, equations.leads[inside]]
        memories = []
        for k, (cohort, inflow, measures, signals) in equations.sites.items():
            used = np.flatnonzero(slopes[:, :, measures].any(axis=(0, 1)))
            if not len(used):
                continue
            factors, key = slopes[:, :, measures][:, :, used], self.key(k)
            if k in members:
                kernels = cohort.kernels(self.point, key, depths[k]).select(used)
                memories.append(Memory(int(np.searchsorted(members, k)), factors[0], factors[1], kernels))
            factors = factors * self.x[inflow]
            for column, signal in enumerate((members - count - signals.start).tolist()):
                if 0 <= signal < len(cohort.signals) and self.x[inflow] != 0:
                    direct = cohort.direct_slopes(self.point, key)[used, signal]
                    constants[:, :, column] -= factors @ direct
                    response = equations.workspace.part(SignalResponse, cohort, signal)
                    kernels = response.kernels(self.point, key, depths[k]).select(used)
                    memories.append(Memory(column, factors[0], factors[1], kernels))
        inertia = 1.0 * own * self._is_plain[members]
        is_empty = len(inside) == len(members) and not self.structure.present[inside].any()
        return Block(inertia[0], constants[0], inertia[1], constants[1], tuple(memories), is_empty)
