"""The Radau IIA method with eight stages, and the polynomial that a step leaves behind.

On a step, θ runs from 0 to 1. A variable is the polynomial of degree 8 through its left value and
its stages, kept as a row:  p(θ) = left + θ Σ row[j] (2θ − 1)^j.
"""

import numpy as np
from numpy.polynomial import legendre

from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, spread, sum_of
from agesim.native.views import Reals, constant_lanes, load, store
from agesim.numerics.polynomials import legendre_monomials

STAGES = WIDTH
LEFT, FLOOR = STAGES, STAGES + 1  # in a row; the floor is the absolute error that rounding allows
ROW = STAGES + 2

_radau = np.array([0.0] * (STAGES - 1) + [-1.0, 1.0])  # the nodes are the zeros of P₈ − P₇
_x = np.sort(legendre.legroots(_radau).real)
_x -= legendre.legval(_x, _radau) / legendre.legval(_x, legendre.legder(_radau))
_x[-1] = 1.0
_nodes = (_x + 1) / 2
_series = np.linalg.inv(legendre.legvander(_x, STAGES - 1))  # column m: the Lagrange polynomial of stage m
_with_left = np.linalg.inv(legendre.legvander(np.append(_x, -1.0), STAGES))
_to_row = (_series / _nodes).T @ legendre_monomials(STAGES)
_to_left = legendre.legval(-1.0, _series)

NODES = constant_lanes(_nodes)
BUTCHER_COLUMNS = constant_lanes(legendre.legval(_x, legendre.legint(_series, lbnd=-1)) / 2)
EXTRAPOLATION = constant_lanes(_to_left)  # gives the left value from the stages alone
# By stage: how the row moves with it, if the left value is given and if it is extrapolated.
ROW_SLOPES = constant_lanes([_to_row, _to_row - np.outer(_to_left, _to_row.sum(axis=0))])
_TO_SERIES = constant_lanes((_series / _nodes).T)
_TO_MONOMIALS = constant_lanes(legendre_monomials(STAGES))
_LAST_TERMS = constant_lanes(_with_left[-2:, :STAGES])


@compiled
def store_row(row: Reals, stages: Lanes) -> None:
    """The row holds its left value already. The detour by a Legendre series keeps rounding small."""
    rise = stages - row[LEFT]
    series = monomials = spread(0.0)
    for m in range(STAGES):
        series = series + _TO_SERIES[m] * rise[m]
    for k in range(STAGES):
        monomials = monomials + _TO_MONOMIALS[k] * series[k]
    store(row, 0, monomials)


@compiled
def row_at(row: Reals, theta: Lanes) -> Lanes:
    x = 2.0 * theta - 1.0
    square = x * x
    even, odd = spread(row[STAGES - 2]), spread(row[STAGES - 1])
    for k in range(STAGES - 4, -1, -2):
        even = even * square + row[k]
        odd = odd * square + row[k + 1]
    return (even + odd * x) * theta + float(row[LEFT])


@compiled
def row_size(row: Reals) -> float:
    """A bound on the polynomial, and the scale of its rounding error even where it vanishes."""
    return float(abs(row[LEFT])) + sum_of(abs(load(row, 0)))


@compiled
def last_terms(rise: Lanes) -> tuple[float, float]:
    """The sizes of the Legendre coefficients 7 and 8, from the stages less the left value."""
    return abs(sum_of(_LAST_TERMS[0] * rise)), abs(sum_of(_LAST_TERMS[1] * rise))
