"""Solves with a step's matrix where it lacks the dense sums over groups.

With M the matrix that is factorised and L what it lacks, the equations are M v = r + L v. Only the sums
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

_STIFF_SHARE, _FINEST_REDUCTION = 0.1, 1e-11
_WIDEST_SCALES = 1e-100  # the ratio of the smallest to the largest: their squares must stay finite


@compiled
def solve_step(stepper: Stepper, vector: LaneRows, reduction: float) -> bool:
    """In place. False if the residual cannot be reduced so far; a shorter step will do better."""
    krylov, work = stepper.krylov, stepper.krylov.work
    if not len(krylov.targets):
        solve(stepper.matrix, vector)
        return True
    _load(work, vector, len(vector))
    _couple(stepper, krylov.basis[0])
    _choose_scales(stepper)
    # A fast exchange magnifies what is left of the residual.
    reduction = max(min(reduction, _STIFF_SHARE / krylov.stiffness), _FINEST_REDUCTION)
    count, is_solved = _gmres(stepper, reduction)
    _load(work, vector, len(vector))
    for j in range(count):
        _add_to_targets(krylov, krylov.basis[j], krylov.residuals[j])
    solve(stepper.matrix, work)
    _load(vector, work, len(vector))
    return is_solved


@compiled
def _load(into: LaneRows, values: LaneRows, count: int) -> None:
    """So many values, and zeros after them."""
    for k in range(len(into)):
        into[k] = values[k] if k < count else spread(0.0)


@compiled
def _add_to_targets(krylov: Krylov, sums: LaneRows, factor: float) -> None:
    for k in range(len(sums)):
        variable = krylov.targets[k].variable
        krylov.work[variable] = krylov.work[variable] + sums[k] * (factor * krylov.scales[k])


@compiled
def _couple(stepper: Stepper, sums: LaneRows) -> None:
    """L M⁻¹ times the work vector, which is spoilt."""
    krylov, first = stepper.krylov, 0
    solve(stepper.matrix, krylov.work)
    for k in range(len(krylov.couplings)):
        coupling = krylov.couplings[k]
        weights = stepper.machine.contractions[coupling.contraction]
        contract(weights, krylov.work, coupling.source, sums, first)
        first += coupling.cells
    for k in range(len(sums)):
        sums[k] = sums[k] - krylov.work[krylov.targets[k].pool] * krylov.targets[k].share


@compiled
def _choose_scales(stepper: Stepper) -> None:
    """Each sum counts relative to itself, so that a small group keeps its digits."""
    krylov, most = stepper.krylov, TINY
    for k in range(len(krylov.targets)):
        krylov.scales[k] = largest(abs(stepper.stages[krylov.targets[k].variable]) + abs(krylov.basis[0, k]))
        most = max(most, krylov.scales[k])
    for k in range(len(krylov.targets)):
        is_ahead = not stepper.leniency.has_arrived[krylov.targets[k].variable]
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
        _load(work, work, 0)
        _add_to_targets(krylov, basis[count], 1.0)
        _couple(stepper, basis[count + 1])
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
    if length > 0.0:
        for k in range(len(vector)):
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
        cosine, sine, x, y = rotations[j, 0], rotations[j, 1], column[j], column[j + 1]
        column[j], column[j + 1] = cosine * x + sine * y, cosine * y - sine * x
    residuals[last + 1] = -rotations[last, 1] * residuals[last]
    residuals[last] *= rotations[last, 0]
