"""How fast survival decays in the long run. The slowest decay is the edge of the essential spectrum."""

import numpy as np

from agesim.ages.rates import DEPTHS, ENDLESS, End
from agesim.analysis.equilibrium.cohort import NEEDED, Cohort
from agesim.analysis.equilibrium.points import Points
from agesim.analysis.stability.characteristic import Characteristic
from agesim.analysis.stability.far_ages import FAR_AGES, limit_of
from agesim.formula.tree import ONE
from agesim.numerics.aliases import Array
from agesim.numerics.fitter import FitOptions

_WOBBLE = 1e-12  # of its mean: one that both rises and falls by more oscillates
_WINDOW = (np.arange(4096) + 0.5) / 4096
_BUMP = np.exp(-1 / (_WINDOW * (1 - _WINDOW)))  # a smooth window averages a periodic hazard to many digits


def survival_decays(characteristic: Characteristic) -> list[float]:
    """By stay. Infinite if survival ends, or falls faster than any exponential, and for mere counters."""
    equations, piles = characteristic.equations, characteristic.structure.piles
    idle = piles[equations.heads] & (np.bincount(equations.owners, equations.is_used) == 0)
    point, stays = characteristic.point, characteristic.stays
    return [np.inf if idle[site.cells].all() else _decay(site.cohort, point, key) for site, key in stays]


def clock_decays(characteristic: Characteristic) -> list[float]:
    equations, piles = characteristic.equations, characteristic.structure.piles
    return [
        clock.response.decay(~piles[equations.heads[clock.site.cells]]) for clock in characteristic.clocks
    ]


def _decay(cohort: Cohort, point: Points, key: Array) -> float:
    bindings = cohort.bindings(point, key)
    if cohort.rates.delays(bindings).longest_stay < np.inf:
        return np.inf
    if cohort.aged.stay is not ONE:
        return max(-float(cohort.kernels(point, key, DEPTHS[1]).abscissas[0]), 0.0)
    fitter = cohort.hazard_rates.fitter
    end = cohort.hazard_rates.fit(bindings, FitOptions(ENDLESS, level=DEPTHS[1]), NEEDED)
    if end is not End.DEPLETED:
        return 0.0 if end is End.NEVER else np.inf
    late = fitter.routine.at(bindings, fitter.panels.end * (1 + _WINDOW) / 2)[:, 0]
    mean, changes = float(late @ _BUMP / _BUMP.sum()), np.diff(late)
    if min(changes.max(), -changes.min()) > _WOBBLE * mean:
        return mean
    limit = limit_of(*fitter.routine.at(bindings, FAR_AGES)[:, 0].tolist())
    return limit if limit >= 0 else mean
