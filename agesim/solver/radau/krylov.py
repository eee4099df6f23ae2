"""Solves with a step's matrix where it lacks the dense sums over groups.

With M the matrix that is factorised and L those sums, the equations are M v = r + L v. Only the sums
u = L v are unknown, and GMRES finds them from (1 − L M⁻¹) u = L M⁻¹ r: Saad and Schultz (1986),
doi:10.1137/0907058.
"""

import math

from agesim.native.jit import compiled
from agesim.native.vectors import largest, spread, sum_of
from agesim.native.views import LaneRows, LaneRows2, Reals
from agesim.numerics.block_lu import solve
from agesim.numerics.contraction import contract
from agesim.numerics.rounding import TINY
from agesim.solver.radau.state import Krylov, Stepper

_FINEST_REDUCTION = 1e-12
_WIDEST_SCALES = 1e-100  # the ratio of the smallest to the largest: their squares must stay finite


@compiled
def solve_step(stepper: Stepper, vector: LaneRows, reduction: float) -> bool:
    """In place. False if the residual cannot be reduced so far; a shorter step will do better."""
    krylov = stepper.krylov
    if not len(krylov.targets):
        solve(stepper.matrix, vector)
        return True
    for variable in range(len(vector)):
        krylov.right[variable] = vector[variable]
    _couple(stepper, vector, krylov.basis[0])
    _choose_scales(stepper)
    # A fast exchange magnifies what is left of the residual, in the total that it keeps.
    count, is_solved = _gmres(stepper, max(reduction / (1.0 + krylov.stiffness), _FINEST_REDUCTION))
    for variable in range(len(vector)):
        vector[variable] = krylov.right[variable]
    for j in range(count):
        for k in range(len(krylov.targets)):
            change = krylov.basis[j, k] * (krylov.residuals[j] * krylov.scales[k])
            vector[krylov.targets[k]] = vector[krylov.targets[k]] + change
    solve(stepper.matrix, vector)
    return is_solved


@compiled
def _couple(stepper: Stepper, vector: LaneRows, sums: LaneRows) -> None:
    """L M⁻¹ times the vector, which is spoilt."""
    solve(stepper.matrix, vector)
    first = 0
    for k in range(len(stepper.krylov.couplings)):
        coupling = stepper.krylov.couplings[k]
        contract(stepper.machine.contractions[coupling.contraction], vector, coupling.source, sums, first)
        first += coupling.cells


@compiled
def _choose_scales(stepper: Stepper) -> None:
    """Each sum counts relative to itself, so that a small group keeps its digits."""
    krylov, most = stepper.krylov, TINY
    for k in range(len(krylov.targets)):
        krylov.scales[k] = largest(abs(stepper.stages[krylov.targets[k]]) + abs(krylov.basis[0, k]))
        most = max(most, krylov.scales[k])
    for k in range(len(krylov.targets)):
        is_ahead = not stepper.leniency.has_arrived[krylov.targets[k]]
        least = most * max(_WIDEST_SCALES, stepper.leniency.front * is_ahead)
        krylov.scales[k] = max(krylov.scales[k], least) if krylov.scales[k] > 0.0 else most
        krylov.basis[0, k] = krylov.basis[0, k] / krylov.scales[k]


@compiled
def _gmres(stepper: Stepper, reduction: float) -> tuple[int, bool]:
    """Leaves the solution's coordinates in `residuals`, and returns how many there are."""
    krylov, count = stepper.krylov, 0
    basis, residuals, work = krylov.basis, krylov.residuals, krylov.work
    residuals[0] = _normalise(basis[0])
    goal = reduction * residuals[0]
    while abs(residuals[count]) > goal and count + 1 < len(basis):
        for variable in range(len(work)):
            work[variable] = spread(0.0)
        for k in range(len(krylov.targets)):
            work[krylov.targets[k]] = basis[count, k] * krylov.scales[k]
        _couple(stepper, work, basis[count + 1])
        for k in range(len(krylov.targets)):
            basis[count + 1, k] = basis[count, k] - basis[count + 1, k] / krylov.scales[k]
        _orthogonalise(basis, count + 1, krylov.hessenberg[count])
        _rotate(krylov, count)
        count += 1
    for j in range(count - 1, -1, -1):
        residuals[j] /= krylov.hessenberg[j, j]
        for row in range(j):
            residuals[row] -= krylov.hessenberg[j, row] * residuals[j]
    return count, abs(residuals[count]) <= goal


@compiled
def _dot(left: LaneRows, right: LaneRows) -> float:
    total = spread(0.0)
    for k in range(len(left)):
        total = total + left[k] * right[k]
    return sum_of(total)


@compiled
def _normalise(vector: LaneRows) -> float:
    length = math.sqrt(_dot(vector, vector))
    for k in range(len(vector) if length > 0.0 else 0):
        vector[k] = vector[k] * (1.0 / length)
    return length


@compiled
def _orthogonalise(basis: LaneRows2, new: int, column: Reals) -> None:
    for j in range(new):
        column[j] = _dot(basis[j], basis[new])
        for k in range(len(basis[new])):
            basis[new, k] = basis[new, k] - basis[j, k] * column[j]
    column[new] = _normalise(basis[new])


@compiled
def _rotate(krylov: Krylov, last: int) -> None:
    """Givens rotations keep the Hessenberg matrix triangular, and show the residual."""
    column, rotations, residuals = krylov.hessenberg[last], krylov.rotations, krylov.residuals
    for j in range(last + 1):
        if j == last:
            length = math.sqrt(column[j] * column[j] + column[j + 1] * column[j + 1])
            rotations[j, 0], rotations[j, 1] = column[j] / length, column[j + 1] / length
        cosine, sine = rotations[j, 0], rotations[j, 1]
        column[j], column[j + 1] = (
            cosine * column[j] + sine * column[j + 1],
            cosine * column[j + 1] - sine * column[j],
        )
    residuals[last], residuals[last + 1] = (
        rotations[last, 0] * residuals[last],
        -rotations[last, 1] * residuals[last],
    )
