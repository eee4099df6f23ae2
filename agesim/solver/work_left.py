"""How much of a verified run is done, by the steps that its solves are expected to take."""

import numpy as np

from agesim.numerics.aliases import Array, Progress

_DEARER = 1.5  # each solve, than the one before
_ONE_MORE = 0.25  # the chance that those expected are not enough


class WorkLeft:
    """The fraction falls back if the run turns out to need more solves than were expected."""

    def __init__(self, progress: Progress | None) -> None:
        self._progress, self._spent, self._cost = progress, 0.0, 1.0

    def of_solve(self, solves_left: int, looser_steps: Array | None) -> Progress | None:
        """Takes the share of the time that it has covered. Its steps will crowd where the looser ones did."""
        if (progress := self._progress) is None:
            return None
        spent, cost = self._spent, self._cost
        expected = sum(_DEARER**k for k in range(solves_left)) + _ONE_MORE * _DEARER**solves_left
        whole = spent + cost * expected
        self._spent, self._cost = spent + cost, _DEARER * cost
        times = np.arange(2.0) if looser_steps is None else looser_steps / looser_steps[-1]
        done = np.linspace(spent, spent + cost, len(times)) / whole
        return lambda share: progress(float(np.interp(share, times, done)))
