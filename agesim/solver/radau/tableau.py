"""The Radau IIA method with eight stages, and the rows that it leaves in the timeline.

Hairer and Wanner (1999), doi:10.1016/S0377-0427(99)00134-X.
"""

import numpy as np
from numpy.polynomial import legendre

from agesim.native.jit import compiled
from agesim.native.vectors import Lanes, spread, sum_of
from agesim.native.views import Reals, constant_lanes, store
from agesim.numerics.polynomials import legendre_monomials
from agesim.solver.history.timeline import DEGREE, LEFT

STAGES = DEGREE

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
def last_terms(rise: Lanes) -> tuple[float, float]:
    """The sizes of the Legendre coefficients 7 and 8, from the stages less the left value."""
    return abs(sum_of(_LAST_TERMS[0] * rise)), abs(sum_of(_LAST_TERMS[1] * rise))
