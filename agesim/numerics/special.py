"""Hazards of the gamma and normal distributions, accurate far beyond where their survival underflows."""

import math

from agesim.native.jit import compiled
from agesim.numerics.rounding import EPSILON

_MOST_TERMS = 100_000
_NORMAL_TAIL, _TAIL_TERMS = 5.0, 40  # from here on, so many terms reach rounding


@compiled
def gamma_hazard(x: float, shape: float) -> float:
    """x^(shape−1) e^(−x) / Γ(shape, x), by DLMF 8.7.1 below the mode and by Legendre's fraction above."""
    if x < shape + 1.0:
        # Near zero, a power by way of its logarithm would jitter, and a fit would chase that.
        density: float = min(x, 1.0) ** (shape - 1.0)
        density *= math.exp((shape - 1.0) * math.log(max(x, 1.0)) - x - math.lgamma(shape))
        term = series = 1.0 / shape
        for k in range(1, _MOST_TERMS):
            term *= x / (shape + k)
            series += term
            if not term > EPSILON * series:
                break
        return density / (1.0 - x * density * series)
    fraction = numerators = x + 1.0 - shape
    denominators = 0.0
    for k in range(1, _MOST_TERMS):
        partial, whole = k * (shape - k), x + 2.0 * k + 1.0 - shape
        numerators = whole + partial / numerators
        denominators = 1.0 / (whole + partial * denominators)
        fraction *= numerators * denominators
        if not abs(numerators * denominators - 1.0) > EPSILON:
            break
    return fraction / x


@compiled
def normal_hazard(z: float) -> float:
    """φ(z) / Φ(−z); in the tail by Laplace's continued fraction."""
    if z < _NORMAL_TAIL:
        return math.sqrt(2.0 / math.pi) * math.exp(-0.5 * z * z) / math.erfc(z / math.sqrt(2.0))
    fraction = z
    for k in range(_TAIL_TERMS, 0, -1):
        fraction = z + k / fraction
    return fraction
