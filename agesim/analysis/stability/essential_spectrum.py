"""How fast survival decays in the long run. The slowest decay is the edge of the essential spectrum."""

import numpy as np

from agesim.ages.laplace import End
from agesim.analysis.equilibrium.cohort import DEPTHS, Cohort
from agesim.analysis.equilibrium.points import Points
from agesim.analysis.stability.characteristic import Characteristic
from agesim.formula.tree import ONE
from agesim.numerics.aliases import Array

_FAR_AGES = np.array([1e50, 1e70])
_WINDOW = (np.arange(4096) + 0.5) / 4096
_BUMP = np.exp(-1 / (_WINDOW * (1 - _WINDOW)))  # a smooth window averages a periodic hazard to many digits


def survival_decays(characteristic: Characteristic) -> dict[int, float]:
    """Infinite if survival ends, or falls faster than any exponential. Mere counters are left out."""
    equations, piles = characteristic.equations, characteristic.layout.piles
    idle = piles[equations.heads] & (np.bincount(equations.owners, equations.uses.any(axis=0)) == 0)
    sites = {k: site for k, site in equations.sites.items() if not idle[k]}
    return {k: _decay(site.cohort, characteristic.point, characteristic.key(k)) for k, site in sites.items()}


def _decay(cohort: Cohort, point: Points, key: Array) -> float:
    bindings = cohort.bindings(point, key)
    if cohort.constants(bindings)[0] < np.inf:
        return np.inf
    if cohort.aged.stay is not ONE:
        return max(-float(cohort.kernels(point, key, DEPTHS[1]).abscissas[0]), 0.0)
    end, oldest = cohort.reach(bindings, DEPTHS[1])
    if end is not End.DEPLETED:
        return 0.0 if end is End.NEVER else np.inf
    late = cohort.hazards(bindings, oldest * (1 + _WINDOW) / 2)
    mean, changes = float(late @ _BUMP / _BUMP.sum()), np.diff(late)
    if min(changes.max(), -changes.min()) > 1e-12 * mean:
        return mean
    far, further = cohort.hazards(bindings, _FAR_AGES).tolist()
    if further > 1.01 * far or further == np.inf:
        return np.inf
    return 0.0 if further < 0.99 * far else further if further >= 0 else mean
