"""The Radau IIA method with eight stages, and the rows that it leaves in the timeline.

Hairer and Wanner (1999), doi:10.1016/S0377-0427(99)00134-X.
"""

import numpy as np
from numpy.polynomial import legendre

from agesim.native.jit import compiled
from agesim.native.vectors import Lanes, spread
from agesim.native.views import Reals, constant_lanes, store
from agesim.numerics.polynomials import legendre_monomials
from agesim.solver.history.timeline import DEGREE, LEFT

STAGES = DEGREE
FASTEST_DECAY = 64.0  # a last Legendre term may vanish by chance, so the one before counts for so much

_radau = np.array([0.0] * (STAGES - 1) + [-1.0, 1.0])  # the nodes are the zeros of P₈ − P₇
_x = np.sort(legendre.legroots(_radau).real)
_x -= legendre.legval(_x, _radau) / legendre.legval(_x, legendre.legder(_radau))
_x[-1] = 1.0
_nodes = (_x + 1) / 2
_series = np.linalg.inv(legendre.legvander(_x, STAGES - 1))  # column m: the Lagrange polynomial of stage m
_to_row = (_series / _nodes).T @ legendre_monomials(STAGES)
_to_left = legendre.legval(-1.0, _series)

NODES = constant_lanes(_nodes)
BUTCHER_COLUMNS = constant_lanes(legendre.legval(_x, legendre.legint(_series, lbnd=-1)) / 2)
STAGE_WEIGHTS = np.asarray(BUTCHER_COLUMNS)[:, -1]
TO_LEGENDRE = _series  # by degree and stage
EXTRAPOLATION = constant_lanes(_to_left)  # gives the left value from the stages alone
# By stage: how the row moves with it, if the left value is given and if it is extrapolated.
ROW_SLOPES = constant_lanes([_to_row, _to_row - np.outer(_to_left, _to_row.sum(axis=0))])
_TO_SERIES = constant_lanes((_series / _nodes).T)
_TO_MONOMIALS = constant_lanes(legendre_monomials(STAGES))
# A variable's two highest powers of x = 2θ − 1 are those of P₇ and P₈ alone.
_LEADING_7, _LEADING_8 = (float(legendre.leg2poly([0] * k + [1])[-1]) for k in (STAGES - 1, STAGES))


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
def last_terms(row: Reals) -> tuple[float, float]:
    """The sizes of the Legendre coefficients 7 and 8. The row's factor θ is (1 + x) / 2."""
    before, last = float(row[DEGREE - 2]), float(row[DEGREE - 1])
    return abs(before + last) * (0.5 / _LEADING_7), abs(last) * (0.5 / _LEADING_8)
