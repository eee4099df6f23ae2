"""What the matrix of Newton's method holds, and what it leaves to GMRES.

It holds each cell's own equations, its neighbours, and the sums over groups whose weights are few. The
elimination of a dense matrix of weights would cost the cube of the groups. In its place stands a mean field:
one pool that takes from each column what the matrix does, and shares it out over the rows. That keeps totals
exactly, so GMRES need not find the slow change of a total behind a fast exchange.

A pool cannot keep each group on its own switch, so a sum within the switches is held whole once one slides.
"""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import Protocol

import numpy as np

from agesim.errors import InputError
from agesim.formula.evaluate import evaluate
from agesim.formula.groups import index_of
from agesim.formula.tree import Node, array_of
from agesim.native.records import integers, table
from agesim.native.views import zero_lanes
from agesim.numerics.aliases import Array, Indices
from agesim.numerics.contraction import Contraction, Matrices, matrices_of
from agesim.numerics.elimination import Elimination, plan_elimination
from agesim.numerics.rounding import TINY
from agesim.numerics.routine import Bindings, Routine
from agesim.solver.assembly import StepEquations
from agesim.solver.radau.state import CoupledSum, Coupling, FixedEntry, Krylov, MatrixEntry, Stepper

_FEW_WEIGHTS, _FEW_PER_CELL = 600, 6  # a contraction with no more than either is sparse
_CHEAP, _CHEAP_PER_VARIABLE = 30_000, 80  # products of blocks in one elimination; with more, GMRES is faster
_MOST_UPDATES = 3_000_000  # more would take minutes to plan and run
_KRYLOV_VECTORS = 100

Entries = tuple[Indices, Indices, Array]  # rows, columns and weights, which broadcast


class Past(Protocol):
    """A history or a clock."""

    def couplings(self) -> Iterator[tuple[int, int]]: ...

    def take_blocks(self, blocks: dict[tuple[int, int], int]) -> None: ...


class _Sum:
    """A contraction between two families of variables."""

    def __init__(self, node: Node, coupling: Coupling, matrices: Matrices, is_within_switch: bool) -> None:
        self.coupling, self.weights = coupling, matrices.weights
        self.grouping = index_of(node.label[0]).grouping
        self.rows = coupling.target + matrices.rows + matrices.copies[:, :1, None]  # by copy, set and row
        self.columns = coupling.source + matrices.columns + matrices.copies[:, 1:, None]
        count = np.count_nonzero(self.weights) * len(matrices.copies)
        self.is_sparse = count <= max(_FEW_WEIGHTS, _FEW_PER_CELL * (self.rows.size + self.columns.size))
        self.is_within_switch = is_within_switch

    def exact(self) -> Entries:
        sets, rows, columns = np.nonzero(self.weights)
        return self.rows[:, sets, rows], self.columns[:, sets, columns], self.weights[sets, rows, columns]

    def mean_field(self, first_pool: int) -> tuple[Entries, Entries]:
        """Into the pools, one for each copy and set, and out of them."""
        pools = first_pool + np.arange(self.rows[..., 0].size).reshape(*self.rows.shape[:2], 1)
        sizes = np.abs(self.weights).sum(axis=2)
        shares = sizes / (sizes.sum(axis=1, keepdims=True) + TINY)
        return (pools, self.columns, self.weights.sum(axis=1)), (self.rows, pools, shares)


class _Held:
    """The entries for some sums, and what is left of all sums for GMRES. Pools follow the variables."""

    def __init__(self, sums: list[_Sum], held: list[_Sum], whole: list[_Sum], variables: int) -> None:
        self.size, self.entries = variables, list[tuple[int, int, float]]()
        exact = [item for item in sums if item in whole or (item.is_sparse and item in held)]
        self.couplings = [item.coupling for item in sums if item not in exact]
        self.hides_switches = any(item.is_within_switch for item in sums if item not in exact)
        self.from_pools: dict[int, tuple[int, float]] = {}  # by target
        for item in exact:
            self.entries += _listed(item.exact())
        for item in (item for item in held if item not in exact):
            into, out_of = map(_listed, item.mean_field(self.size))
            self.entries += into + out_of
            self.from_pools |= {row: (pool, share) for row, pool, share in out_of}
            self.size += item.rows[..., 0].size
        self.pattern = [entry[:2] for entry in self.entries]


def _listed(entries: Entries) -> list[tuple[int, int, float]]:
    return list(zip(*(part.ravel().tolist() for part in np.broadcast_arrays(*entries)), strict=True))


class MatrixPlan:
    """It follows the weights in force. The elimination is planned again only if their zeros move."""

    def __init__(self, equations: StepEquations, routine: Routine, stepper: Stepper) -> None:
        self.equations, self.routine, self.stepper = equations, routine, stepper
        self._contractions: list[Contraction] | None = None
        self._plans: dict[Hashable, tuple[list[tuple[int, int]], Elimination | None]] = {}  # by trial
        self._elimination: Elimination | None = None

    @property
    def is_current(self) -> bool:
        return self._contractions == self.routine.machine.contractions

    def make(self, bindings: Bindings, histories: Sequence[Past]) -> None:
        stepper, size, sums = self.stepper, self.equations.variables.size, list(self._sums(bindings))
        flags = list(enumerate(self.equations.switch_functions.tolist(), stepper.first_flag))
        always = [*flags, *(pair for item in histories for pair in item.couplings())]
        whole = [item for item in sums if item.is_within_switch and stepper.switches.any_sliding]
        for number, (held, with_neighbours) in enumerate(_trials(sums)):
            chosen, slopes = _Held(sums, held, whole, size), self._slopes(with_neighbours)
            trial = number, bool(whole)
            if trial not in self._plans or self._plans[trial][0] != chosen.pattern:
                pairs = [*((row, column) for row, column, _ in slopes), *always, *chosen.pattern]
                most = _CHEAP + _CHEAP_PER_VARIABLE * size if held and not whole else _MOST_UPDATES
                last = {flag for flag, _ in flags}
                self._plans[trial] = chosen.pattern, plan_elimination(chosen.size, pairs, last, most)
            if elimination := self._plans[trial][1]:
                break
        else:
            cause = "groups slide on switches of one sum" if whole else "compartments act on each other"
            raise InputError(f"so many {cause} that the solver's limit is passed")
        blocks = elimination.blocks
        if elimination is not self._elimination:
            entries = [MatrixEntry(row, column, blocks[row, column], k) for row, column, k in slopes]
            stepper.entries = table(MatrixEntry, sorted(entries, key=lambda entry: entry.block))
            of_flags = [(blocks[flag, flag], blocks[flag, function]) for flag, function in flags]
            stepper.matrix, stepper.switches.blocks = elimination.matrix(), integers(of_flags).reshape(-1, 2)
            for item in histories:
                item.take_blocks(blocks)
        stepper.fixed_entries = table(
            FixedEntry, [(*entry[:2], blocks[entry[:2]], entry[2]) for entry in chosen.entries]
        )
        stepper.krylov, stepper.has_matrix = _krylov(chosen), 1
        self._elimination = elimination
        self._contractions = None if whole else self.routine.machine.contractions  # not for later solves

    def _sums(self, bindings: Bindings) -> Iterator[_Sum]:
        families, numbers = self.equations.variables.families, self.routine.tape.contractions
        for node, own in self.equations.sums.items():
            source, target = families[array_of(node.args[0])], families[own]
            coupling = Coupling(numbers.index(node), source.first, target.first, target.stop - target.first)
            matrices = matrices_of(node, evaluate(node.label[1], bindings.values))
            yield _Sum(node, coupling, matrices, own in self.equations.sums_within_switches)

    def _slopes(self, with_neighbours: bool) -> list[tuple[int, int, int]]:
        """The row, the column and the number among the derivatives."""
        found, first = list[tuple[int, int, int]](), 0
        for slope in self.equations.slopes:
            if with_neighbours or not slope.is_shifted:
                found += zip(slope.rows.tolist(), slope.columns.tolist(), itertools.count(first))
            first += len(slope.rows)
        return found


def _trials(sums: list[_Sum]) -> list[tuple[list[_Sum], bool]]:
    """The sums to hold, and whether to hold neighbours, from most to least.

    If all sums are too costly, the largest weights show which grouping has the fastest exchange. On a wide
    lattice even neighbours are left to Newton's iterations.
    """
    heaviest = max(sums, key=lambda item: np.abs(item.weights).sum(axis=1).max(), default=None)
    fastest = [item for item in sums if heaviest and item.grouping == heaviest.grouping]
    return [(sums, True), (fastest, True), ([], True), ([], False)]


def _krylov(chosen: _Held) -> Krylov:
    targets = [item.target + cell for item in chosen.couplings for cell in range(item.cells)]
    vectors, size = (_KRYLOV_VECTORS, chosen.size) if targets else (0, 0)
    return Krylov(
        couplings=table(Coupling, chosen.couplings),
        targets=table(
            CoupledSum, [(target, *chosen.from_pools.get(target, (target, 0.0))) for target in targets]
        ),
        hides_switches=chosen.hides_switches,
        scales=np.zeros(len(targets)),
        basis=zero_lanes(vectors, len(targets)),
        hessenberg=np.zeros((vectors, vectors)),
        rotations=np.zeros((vectors, 2)),
        residuals=np.zeros(vectors),
        work=zero_lanes(size),
    )
