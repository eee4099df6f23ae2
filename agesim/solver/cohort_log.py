"""What a solve notes of an aged compartment, so that its density can be read later. Arrays are by cell."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from agesim.numerics.aliases import Array

_ALL_TAKEN = -800.0  # stands for the logarithm of zero


class PointMass(NamedTuple):
    birth: float
    mass: Array
    log_kept: Array  # by the events before it


@dataclass
class CohortLog:
    """Who was in an aged compartment other than by its inflow, and what events left of everyone."""

    initial_extent: float  # the oldest age at t = 0
    log_kept: list[Array]  # before the first event, and after each
    point_masses: list[PointMass] = field(default_factory=list)
    event_times: list[float] = field(default_factory=list)

    def add_point_masses(self, now: float, masses: Array) -> None:
        self.point_masses.append(PointMass(now, masses, self.log_kept[-1]))

    def thin(self, now: float, kept: Array) -> None:
        self.event_times.append(now)
        logs = np.log(kept, where=kept > 0, out=np.full_like(kept, _ALL_TAKEN))
        self.log_kept.append(self.log_kept[-1] + logs)
