"""What the user asks of a sweep, checked as far as it can be without compiled code."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

from numpy.typing import ArrayLike

from agesim import limits
from agesim.errors import InputError, Problem
from agesim.scenario.checked import Scenario
from agesim.sweep.grids import grid_points, listed_points
from agesim.sweep.measures import Measure, read_measures
from agesim.sweep.point_files import read_points
from agesim.sweep.points import SweepPoints


@dataclass(frozen=True)
class Request:
    points: SweepPoints
    measures: tuple[Measure, ...] | None  # None: the default
    trajectories: bool
    tolerance: float | None
    at_time: float
    warnings: tuple[Problem, ...]

    @property
    def needs_run(self) -> bool:
        return self.trajectories or any(measure.needs_run for measure in self.measures or ())


@dataclass(frozen=True)
class Workforce:
    """Who computes. It has no bearing on the values."""

    jobs: int | None = None  # None: one for each core
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is None:
            return
        if not (isinstance(self.jobs, Integral) and 1 <= self.jobs <= limits.SWEEP_JOBS):
            message = f"--jobs must be a whole number from 1 to {limits.SWEEP_JOBS:,}, not {self.jobs!r}"
            raise InputError(message, hint="Leave it out to use all cores.")
        if self.scheduler is not None:
            raise InputError("--jobs cannot go with --scheduler, which uses all workers of its cluster")


def read_request(
    scenario: Scenario,
    grids: Sequence[tuple[str, ArrayLike]],
    listed: Mapping[str, ArrayLike] | str | os.PathLike[str] | None,
    measures: Iterable[str] | None,
    trajectories: bool,
    tolerance: float | None,
    at_time: float,
) -> Request:
    warnings: list[Problem] = []
    if listed is None:
        if not grids:
            hint = "Give --grid NAME=1,6,12 or --grid NAME=LOW:HIGH:COUNT, or --points FILE."
            raise InputError("there is nothing to sweep", hint=hint)
        points = grid_points(scenario, grids)
    elif grids:
        raise InputError("--grid cannot go with --points: give the one or the other")
    elif isinstance(listed, str | os.PathLike):
        points, warnings = read_points(scenario, Path(listed))
    else:
        points = listed_points(scenario, listed)
    chosen = None if measures is None else read_measures(scenario, measures)
    return Request(points, chosen, trajectories, tolerance, at_time, tuple(warnings))
