"""Complex linear algebra on eight problems at once. In a row, real and imaginary parts alternate."""

from agesim.native.jit import compiled
from agesim.native.vectors import Lanes, spread
from agesim.native.views import Integers, LaneRows, LaneRows2
from agesim.numerics.lanes import maximum, smallest


@compiled
def add_multiple(row: LaneRows, other: LaneRows, factor: float) -> None:
    if factor != 0.0:
        for k in range(len(row)):
            row[k] += factor * other[k]


@compiled
def fill(row: LaneRows, value: float) -> None:
    for k in range(len(row)):
        row[k] = spread(value)


@compiled
def factorise(matrix: LaneRows2, size: int, pivots: Integers) -> None:
    """LU in place, with the reciprocals of the pivots on the diagonal."""
    for k in range(size):
        pivots[k] = _pivot(matrix, size, k)
        _swap(matrix[k], matrix[pivots[k]], 0, size)
        real, imaginary = 1.0 * matrix[k, 2 * k], 1.0 * matrix[k, 2 * k + 1]
        scale = 1.0 / (real * real + imaginary * imaginary)
        matrix[k, 2 * k], matrix[k, 2 * k + 1] = real * scale, -imaginary * scale
        for i in range(k + 1, size):
            _multiply(matrix[i], matrix[k, 2 * k], matrix[k, 2 * k + 1], k, k + 1)
            _subtract(matrix[i], matrix[k], matrix[i, 2 * k], matrix[i, 2 * k + 1], k + 1, size)


@compiled
def substitute(
    matrix: LaneRows2, size: int, pivots: Integers, right: LaneRows2, top: int, first: int, stop: int
) -> None:
    """Solves in place for the columns from `first` to `stop` of `right`, in its rows from `top` on."""
    for i in range(size):
        _swap(right[top + i], right[top + pivots[i]], first, stop)
        for k in range(i):
            _subtract(right[top + i], right[top + k], matrix[i, 2 * k], matrix[i, 2 * k + 1], first, stop)
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            _subtract(right[top + i], right[top + k], matrix[i, 2 * k], matrix[i, 2 * k + 1], first, stop)
        _multiply(right[top + i], matrix[i, 2 * i], matrix[i, 2 * i + 1], first, stop)


@compiled
def _pivot(matrix: LaneRows2, size: int, k: int) -> int:
    """All lanes share it: the row that is best for the lane that it suits least."""
    most, best, chosen = spread(0.0), 0.0, k
    for i in range(k, size):
        most = maximum(most, abs(matrix[i, 2 * k]) + abs(matrix[i, 2 * k + 1]))
    scale = 1.0 / most
    for i in range(k, size):
        merit = smallest((abs(matrix[i, 2 * k]) + abs(matrix[i, 2 * k + 1])) * scale)
        if merit > best:
            best, chosen = merit, i
    return chosen


@compiled
def _swap(row: LaneRows, other: LaneRows, first: int, stop: int) -> None:
    for k in range(2 * first, 2 * stop):
        row[k], other[k] = 1.0 * other[k], 1.0 * row[k]


@compiled
def _multiply(row: LaneRows, real: Lanes, imaginary: Lanes, first: int, stop: int) -> None:
    for k in range(first, stop):
        x, y = row[2 * k], row[2 * k + 1]
        row[2 * k], row[2 * k + 1] = real * x - imaginary * y, real * y + imaginary * x


@compiled
def _subtract(row: LaneRows, other: LaneRows, real: Lanes, imaginary: Lanes, first: int, stop: int) -> None:
    for k in range(first, stop):
        x, y = other[2 * k], other[2 * k + 1]
        row[2 * k] = row[2 * k] - real * x + imaginary * y
        row[2 * k + 1] = row[2 * k + 1] - real * y - imaginary * x
