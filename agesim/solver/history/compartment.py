"""An aged compartment in a run: the histories of its cells, and a log of the jumps. Arrays are by cell."""

from dataclasses import replace

import numpy as np

from agesim.ages.initial_data import checked_factors
from agesim.errors import AgesimError
from agesim.formula.evaluate import cell_numbers
from agesim.formula.groups import Indexed, cells_of
from agesim.model.system import Aged
from agesim.numerics.aliases import Array
from agesim.numerics.routine import Bindings, Routine
from agesim.solver.cohort_log import CohortLog
from agesim.solver.history.fits import Fits
from agesim.solver.history.setup import PreparedHistory
from agesim.solver.history.timeline import Timeline
from agesim.solver.variables import Variables


class AgedCompartment:
    def __init__(self, aged: Aged, variables: Variables) -> None:
        self.aged, self._scenario = aged, variables.system.scenario
        self._fits = fits = Fits(aged, variables.system.starts[aged.name])
        self._factor = Routine([[Indexed(fits.factor, aged.axes)]]) if fits.has_start else None
        self._nobody = np.zeros(cells_of(aged.axes))
        members = np.argsort(cell_numbers(fits.axes, fits.axes, aged.axes), kind="stable")
        self.histories = [
            PreparedHistory(fits, own, variables) for own in members.reshape(cells_of(fits.axes), -1)
        ]

    def load(self, bindings: Bindings, end: float, tolerance: float, sliver: float) -> None:
        for cell, own in enumerate(bindings.in_cells(self._fits.axes)):
            own.cell = {**dict.fromkeys(self.aged.axes, 0), **own.cell}  # a history asks for a member
            try:
                self.histories[cell].load(own, end, tolerance, sliver)
            except AgesimError as error:
                where = self._scenario.for_cell(self._fits.axes, cell)
                raise type(error)(*(replace(x, message=x.message + where) for x in error.problems)) from None
        self.log = CohortLog(max(item.history.initial.end for item in self.histories), [self._nobody])
        self.overdue = self._scale_start(self._factor, bindings) if self._factor else self._nobody

    def _scale_start(self, routine: Routine, bindings: Bindings) -> Array:
        """Returns those who are past the longest stay."""
        factors = checked_factors(routine, bindings, self.aged.compartment, self._scenario)
        overdue = self._nobody.copy()
        for item in self.histories:
            item.scale_start(factors[item.members])
            overdue[item.members] = item.initial.overdue * factors[item.members]
        return overdue

    def add_point_masses(self, now: float, masses: Array) -> None:
        for item in self.histories:
            if np.count_nonzero(own := masses[item.members]):
                item.add_point_masses(now, own)
        self.log.add_point_masses(now, masses)

    def next_release(self) -> float:
        return min(item.next_release() for item in self.histories)

    def release(self, until: float) -> Array:
        """The oldest point masses, where their fixed stay ends by then."""
        masses = self._nobody.copy()
        for item in self.histories:
            if item.next_release() <= until:
                masses[item.members] = item.release()
        return masses

    def thin(self, timeline: Timeline, kept: Array) -> None:
        for item in self.histories:
            if (kept[item.members] < 1).any():
                item.thin(timeline.count, kept[item.members])
        self.log.thin(float(timeline.times[timeline.count]), kept)
