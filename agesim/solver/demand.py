"""What is asked of a solve, beside its end and its tolerance."""

import math
from enum import IntEnum
from typing import NamedTuple


class Seen(IntEnum):
    """What is read from a solution."""

    END = 0  # head counts, and outputs made of them, at the last time
    COUNTS = 1  # the same at any times
    DENSITIES = 2  # these show the inflow of any time


class Demand(NamedTuple):
    """Where the tolerance must hold. Elsewhere only the errors that last are held to it."""

    seen: Seen = Seen.DENSITIES
    first_time: float = 0.0  # no time between 0 and this one is reported
    front: float = 0.0  # the share of the largest group below which another has yet to be reached
    tight_until: float = math.inf  # after this time the steps are allowed the `later_tolerance`
    later_tolerance: float = 0.0


EVERYTHING = Demand()
