"""What every rival solver offers to the benchmark."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

HeadCounts = dict[str, np.ndarray]


class Attempt(NamedTuple):
    """One setting of one method on one problem.

    `solve` gives every compartment's head count at the problem's sample times. Its first call may
    compile, so time the later ones. Nothing else is kept between calls.
    """

    label: str
    solve: Callable[[], HeadCounts]
