"""What a rate of decay comes to at great ages, from its values at two of them."""

import math

FAR_AGES = (1e50, 1e70)
_TREND = 0.01  # a rate that changes more between them has no limit but zero or infinity


def limit_of(far: float, further: float) -> float:
    if further > (1 + _TREND) * far >= 0 or further == math.inf:
        return math.inf
    return 0.0 if further < (1 - _TREND) * far else further
