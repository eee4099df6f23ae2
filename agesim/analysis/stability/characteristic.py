"""The characteristic matrix T(λ) of an equilibrium, whose determinant vanishes at the roots.

A disturbance e^(λt) of the counts u, inflows B and signals c moves each measure by κ(λ) δB, and one with
varying rates by B (D + M̂(λ)) δc as well. With the slopes A of the equations by all of these,

    T(λ) = diag(λ for u, 1 for B and c) − A · (what each of u, B and c moves).

A clock's measures answer to its inflows, its signals and its fields by H(λ). The patterns that make up
the fields have rows of their own: they equal the kernels times the moments.

The equation that a kept total makes redundant is λ times that total. The total takes its place, which
takes the root 0 away exactly.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from agesim.analysis.equilibrium.equations import RestEquations
from agesim.analysis.equilibrium.layout import OUTSIDE, Site
from agesim.analysis.equilibrium.next_generation import slopes_near
from agesim.analysis.equilibrium.points import Points
from agesim.analysis.equilibrium.relaxation import WIDEST_RATES
from agesim.analysis.equilibrium.structure import FlowStructure
from agesim.analysis.stability.block import Block, Memory
from agesim.analysis.stability.signal_response import SignalResponse
from agesim.errors import InputError, Problem
from agesim.formula.traversal import walk
from agesim.formula.tree import Op
from agesim.model.symbols import uses_age, uses_state
from agesim.model.system import System
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import alike, binned
from agesim.numerics.graphs import Graph, classes, marked
from agesim.numerics.sparse import places_in

if TYPE_CHECKING:
    from agesim.analysis.equilibrium.clock_site import ClockSite
    from agesim.analysis.stability.clock_rows import ClockRows


class SharedStay(NamedTuple):
    """The cells of an aged compartment that have the same kernels."""

    site: Site
    key: Array


def _jump_at_a_moving_age(system: System) -> Problem | None:
    """Moving the jump changes a measure too, but no slope shows that."""
    for aged in system.aged.values():
        followed = [x for clock in system.clocks if aged.name == clock.names[0] for x in clock.formulas]
        for node in walk([aged.varying_hazard, *followed, *(item.weight for item in aged.integrals)]):
            if node.op in (Op.LESS, Op.LESS_EQUAL, Op.FLOOR) and uses_age(node) and uses_state(node):
                message = "no roots can be found where a rate jumps at an age that depends on the state"
                return Problem(message, aged.compartment.place, "Smooth the jump, for example with tanh.")
    return None


class Characteristic:
    """Of the state x at one point. Rows and columns are the compartments, the signals, and the patterns."""

    def __init__(self, equations: RestEquations, structure: FlowStructure, point: Points, x: Array) -> None:
        if jump := equations.workspace.part(_jump_at_a_moving_age, equations.system):
            raise InputError(jump)
        self.equations, self.structure, self.point, self.x = equations, structure, point, x
        self.signals = equations.signal_values(point, x[None])
        self._slopes = slopes_near(equations, point, x[None], ~structure.present)
        of_flows = equations.net.slopes(self._slopes).dense_block(equations.leads, np.arange(equations.size))
        self._plain = np.vstack([of_flows[0], equations.signal_slopes(self._slopes).dense()[0]])
        self._is_absent = np.append(~structure.present, np.zeros(len(equations.signal_owners), bool))
        self.clocks = [self._add_clock(site) for site in equations.clocks]
        self._plain = np.pad(self._plain, [(0, len(self._is_absent) - len(self._plain)), (0, 0)])
        self._pinned = self._plain.copy()
        for total in structure.totals:
            self._pinned[total.replaced] = -1.0 * marked(equations.heads[total.members], equations.size)
        self._is_total = marked([total.replaced for total in structure.totals], len(self._plain))
        self._is_plain = marked(np.flatnonzero(~equations.is_aged), len(self._plain))
        self._timeless: dict[int, Block] = {}  # without memory, by first member

    def _add_clock(self, site: "ClockSite") -> "ClockRows":
        from agesim.analysis.stability.clock_rows import ClockRows

        first, signals = len(self._is_absent), self.signals[0]
        rows = ClockRows(site, self.point, self.x, signals, self.equations.cell_count, first)
        self._is_absent = np.append(self._is_absent, rows.is_zero)
        self._is_absent[self.equations.cell_count + site.signals] = signals[site.signals] == 0
        return rows

    @property
    def is_steep(self) -> bool:
        """Whether an incidence rises infinitely steeply here, so that nothing is linear."""
        return bool(np.isinf(self._plain).any())

    @cached_property
    def pace(self) -> float:
        """The slowest rate at which anybody moves on."""
        equations = self.equations
        is_aged, rows = equations.is_aged, equations.formulas.rows
        own = equations.formulas.columns == np.append(equations.heads, OUTSIDE)[equations.users[rows]]
        per_head = binned(rows[own], self._slopes[:, own], equations.formulas.count)[0]
        stays = equations.means(self.point, self.signals, is_aged)[0, equations.heads[is_aged]]
        rates = np.abs(np.append(per_head[: equations.term_count], 1 / stays))
        rates = rates[(rates > 0) & (rates < np.inf)]
        return float(max(rates.min(), WIDEST_RATES * rates.max())) if len(rates) else 1.0

    @cached_property
    def stays(self) -> list[SharedStay]:
        found = []
        for site in self.equations.sites:
            keys = self.equations.keys(site, self.point, self.signals)[0]
            found += [SharedStay(site.only(same), keys[same[0]]) for same in alike(keys)]
        return found

    def blocks(self, depths: Sequence[float]) -> list[Block]:
        """det T is the product of theirs. The depths are by stay."""
        return [
            self._timeless.get(int(members[0])) or self._block(members, depths) for members in self._parts
        ]

    @cached_property
    def _parts(self) -> list[Indices]:
        """Compartments that only accumulate are left out."""
        equations, count = self.equations, self.equations.cell_count
        uses = (self._plain != 0) | (self._pinned != 0)
        links = np.zeros((len(uses), len(uses)), bool)
        for clock in self.clocks:
            links[:, clock.causes] = 1.0 * (clock.slopes(uses, np.arange(len(uses))) != 0) @ clock.links > 0
            uses[:, clock.site.measures] = False
        rows, unknowns = np.nonzero(uses)
        links[rows, equations.owners[unknowns]] = True
        for site in equations.sites:
            if site.cohort.signals:
                responds = uses[:, site.measures].any(axis=2) & (self.x[site.inflows] != 0)
                links[:, count + site.signals] = responds[..., None]
        idle = np.zeros(len(links), bool)
        unused = ~self.structure.present & ~links[:, :count].any(axis=0)
        idle[:count] = self.structure.piles[equations.leads] | unused
        kept: Flags = ~(idle & self._is_plain)
        kept[:count] &= ~self.structure.pooled
        rows, columns = np.nonzero(links & kept & kept[:, None])
        return classes(Graph(len(links), rows, columns).components, kept)

    def _block(self, members: Indices, depths: Sequence[float]) -> Block:
        equations, count = self.equations, self.equations.cell_count
        slopes = np.array([self._pinned[members], self._plain[members]])
        own = np.array([~self._is_total[members], np.ones(len(members), bool)])
        constants = np.array([np.diag(1.0 * row * ~self._is_plain[members]) for row in own])
        inside, places = members[members < count], places_in(members, len(self._plain))
        constants[:, :, : len(inside)] -= slopes[:, :, equations.leads[inside]]
        is_used, memories = np.asarray(slopes.any(axis=(0, 1))), list[Memory]()
        for stay, depth in zip(self.stays, depths, strict=True):
            if is_used[stay.site.measures].any():
                memories += self._memories(stay, depth, slopes, places, constants)
        clocks = tuple(x for clock in self.clocks for x in clock.memories(members, slopes, places, constants))
        inertia = 1.0 * own * self._is_plain[members]
        is_empty = bool(self._is_absent[members].all())
        block = Block(inertia[0], constants[0], inertia[1], constants[1], tuple(memories), is_empty, clocks)
        pairs = places[self._infections]
        at_risk, entered = pairs[:, (pairs < len(members)).all(axis=0)]
        block = block.prepared(self.pace, (at_risk, entered))
        if not memories:
            self._timeless[int(members[0])] = block
        return block

    @cached_property
    def _infections(self) -> Indices:
        """The sources of the terms of infection, and their targets."""
        equations = self.equations
        infects = equations.is_new & (equations.sources != OUTSIDE)
        return np.array([equations.sources[infects], equations.targets[infects]])

    def _memories(
        self, stay: SharedStay, depth: float, slopes: Array, places: Indices, constants: Array
    ) -> Iterator[Memory]:
        """What a signal changes at once goes into the constants."""
        (site, key), size = stay, slopes.shape[1]
        cohort, inflows, every = site.cohort, self.x[site.inflows], slopes[:, :, site.measures]
        causes = np.vstack([site.cells, self.equations.cell_count + site.signals.T])
        for signal, columns in enumerate(places[causes], -1):  # the inflow comes before the signals
            chosen = (columns < size) & every.any(axis=(0, 1, 3)) & ((inflows != 0) | (signal < 0))
            if not len(used := np.flatnonzero(every[:, :, chosen].any(axis=(0, 1, 2)))):
                continue
            factors = every[:, :, chosen][..., used]
            if signal < 0:
                kernels = cohort.kernels(self.point, key, depth)
            else:
                factors = factors * inflows[chosen, None]
                direct = cohort.direct_slopes(self.point, key)[used, signal]
                constants[:, :, columns[chosen]] -= factors @ direct
                response = self.equations.workspace.part(SignalResponse, cohort, signal)
                kernels = response.kernels(self.point, key, depth)
            yield Memory(columns[chosen], factors[0], factors[1], kernels.select(used))
