"""What the matrix of Newton's method holds, and what it leaves to GMRES.

It holds each cell's own equations, its neighbours, and the sums over groups whose weights are few. A dense
contact matrix stays out, since its elimination would cost the cube of the groups.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from agesim.errors import InputError
from agesim.formula.tree import array_of
from agesim.native.records import integers, table
from agesim.native.vectors import WIDTH
from agesim.numerics.aliases import Array, Indices
from agesim.numerics.contraction import BAND, Contraction, nonzero_weights
from agesim.numerics.elimination import plan_elimination
from agesim.numerics.routine import Routine
from agesim.solver.assembly import StepEquations
from agesim.solver.history.setup import PreparedHistory
from agesim.solver.radau.state import Coupling, FixedEntry, Krylov, MatrixEntry, Stepper

_FEW_WEIGHTS, _FEW_PER_CELL = 600, 12  # a contraction with no more than either is sparse
_CHEAP, _CHEAP_PER_VARIABLE = 20_000, 60  # products of blocks in one elimination; with more, GMRES is faster
_MOST_UPDATES = 3_000_000  # more would take minutes to plan and run
_KRYLOV_VECTORS = 100


class _Sum(NamedTuple):
    coupling: Coupling
    rows: Indices  # of its weights; empty if they are many
    columns: Indices
    weights: Array


class MatrixPlan:
    """It follows the weights in force, and is made again only if their zeros move."""

    def __init__(self, equations: StepEquations, routine: Routine, stepper: Stepper) -> None:
        self.equations, self.routine, self.stepper = equations, routine, stepper
        self._contractions: list[Contraction] | None = None
        self._pattern: list[bytes] | None = None

    @property
    def is_current(self) -> bool:
        return self._contractions == self.routine.machine.contractions

    def make(self, histories: Sequence[PreparedHistory]) -> None:
        stepper, sums = self.stepper, list(self._sums())
        if (pattern := [item.rows.tobytes() + item.columns.tobytes() for item in sums]) != self._pattern:
            self._plan(sums, histories)
            self._pattern = pattern
        held = [item for item in sums if len(item.rows) and self._holds_sums]
        entries = (zip(*(part.tolist() for part in item[1:]), strict=True) for item in held)
        fixed = [(row, column, self._blocks[row, column], x) for row, column, x in itertools.chain(*entries)]
        stepper.fixed_entries = table(FixedEntry, fixed)
        self._contractions, stepper.has_matrix = self.routine.machine.contractions, 1

    def _sums(self) -> Iterator[_Sum]:
        families = self.equations.variables.families
        for node, own in self.equations.sums.items():
            number, source, target = (
                self.routine.tape.contractions.index(node),
                families[array_of(node.args[0])],
                families[own],
            )
            planned, cells = self.routine.machine.contractions[number], target.stop - target.first
            most = max(_FEW_WEIGHTS, _FEW_PER_CELL * (cells + source.stop - source.first) // 2)
            is_sparse = np.count_nonzero(planned.weights) * len(planned.copies) <= most * max(
                BAND // cells, 1
            )
            rows, columns, weights = (
                nonzero_weights(planned) if is_sparse else (integers([]), integers([]), np.zeros(0))
            )
            yield _Sum(
                Coupling(number, source.first, target.first, cells),
                rows + target.first,
                columns + source.first,
                weights,
            )

    def _plan(self, sums: list[_Sum], histories: Sequence[PreparedHistory]) -> None:
        """With as much as is cheap. On a wide lattice even neighbours are left to Newton's iterations."""
        stepper, size = self.stepper, self.equations.variables.size
        flags = list(enumerate(self.equations.switch_functions.tolist(), stepper.first_flag))
        always = [*flags, *(pair for item in histories for pair in item.couplings())]
        sparse = [pair for x in sums for pair in zip(x.rows.tolist(), x.columns.tolist(), strict=True)]
        trials = [(True, sparse, _CHEAP + _CHEAP_PER_VARIABLE * size)] if sparse else []
        for with_neighbours, weights, most in (
            *trials,
            (True, [], _MOST_UPDATES),
            (False, [], _MOST_UPDATES),
        ):
            slopes = self._slopes(with_neighbours)
            pairs = [*((row, column) for row, column, _ in slopes), *always, *weights]
            if elimination := plan_elimination(size, pairs, {flag for flag, _ in flags}, most):
                break
        else:
            raise InputError("so many compartments act on each other that the solver's limit is passed")
        self._blocks, self._holds_sums, blocks = elimination.blocks, bool(weights), elimination.blocks
        stepper.matrix, stepper.switches.blocks = elimination.matrix(), integers([blocks[x] for x in flags])
        stepper.entries = table(
            MatrixEntry, [(row, column, blocks[row, column], k) for row, column, k in slopes]
        )
        for item in histories:
            item.take_blocks(blocks)
        stepper.krylov = _krylov([x.coupling for x in sums if not (len(x.rows) and self._holds_sums)], size)

    def _slopes(self, with_neighbours: bool) -> list[tuple[int, int, int]]:
        """The row, the column and the number among the derivatives."""
        found, first = list[tuple[int, int, int]](), 0
        for slope in self.equations.slopes:
            if with_neighbours or not slope.is_shifted:
                found += zip(slope.rows.tolist(), slope.columns.tolist(), itertools.count(first))
            first += len(slope.rows)
        return found


def _krylov(couplings: list[Coupling], variables: int) -> Krylov:
    targets = integers([item.target + cell for item in couplings for cell in range(item.cells)])
    vectors, variables = (_KRYLOV_VECTORS, variables) if couplings else (0, 0)
    return Krylov(
        couplings=table(Coupling, couplings),
        targets=targets,
        scales=np.zeros(len(targets)),
        basis=np.zeros((vectors, len(targets), WIDTH)),
        hessenberg=np.zeros((vectors, vectors)),
        rotations=np.zeros((vectors, 2)),
        residuals=np.zeros(vectors),
        right=np.zeros((variables, WIDTH)),
        work=np.zeros((variables, WIDTH)),
    )
