"""Python's side of one history: its arrays, and what jumps do to them."""

import math
from collections.abc import Iterator

import numpy as np

from agesim import limits
from agesim.ages.rates import DEPLETED, hazard_reached
from agesim.errors import ComputationError
from agesim.model.symbols import inflow
from agesim.native.records import integers
from agesim.native.vectors import WIDTH
from agesim.native.views import zero_lanes
from agesim.numerics.aliases import Array, Indices
from agesim.numerics.fitter import FitOptions
from agesim.numerics.panels import enlarge_panels
from agesim.numerics.polynomials import TERMS
from agesim.numerics.routine import Bindings
from agesim.solver.history.fits import BEYOND_OLDEST, Fits
from agesim.solver.history.stage_panels import stage_panels
from agesim.solver.history.state import TERM_ROWS, History
from agesim.solver.variables import Variables

FIRST_ROOM = 128  # steps


class PreparedHistory:
    """For those cells of a compartment, the `members`, that share their fits."""

    def __init__(self, fits: Fits, members: Indices, variables: Variables) -> None:
        self.aged, self.members, self._fits = (aged := fits.aged), members, fits
        integrals, measures, cells = len(aged.integrals), len(aged.measures), len(members)
        self.history = History(
            inflows=variables.families[inflow(aged.name)].first + members,
            measures=integers([variables.families[own].first + members for own in aged.measures]),
            initial_tails=np.zeros(0),
            initial_shares=np.ones(cells),
            kept=np.zeros((FIRST_ROOM, cells)),
            inflow_sizes=np.zeros((FIRST_ROOM, cells)),
            entered=np.zeros((FIRST_ROOM, cells)),
            blocks=np.zeros((FIRST_ROOM // 2, cells, TERMS)),
            at_nodes=zero_lanes(TERMS),
            stage_panels=stage_panels(integrals),
            births=np.zeros(4),
            masses=np.zeros((4, cells)),
            sums=zero_lanes(integrals),
            sum_sizes=np.zeros(integrals),
            beside=np.zeros(integrals),
            terms=zero_lanes(measures, TERM_ROWS),
            past=zero_lanes(measures, cells),
            sizes=zero_lanes(measures, cells),
            stage_terms=zero_lanes(measures, WIDTH),
            stage_rests=zero_lanes(measures, cells),
        )

    def couplings(self) -> Iterator[tuple[int, int]]:
        """The rows and columns that it fills in the step's matrix."""
        history = self.history
        for measures in history.measures.tolist():
            yield from zip(measures, history.inflows.tolist(), strict=True)

    def take_blocks(self, blocks: dict[tuple[int, int], int]) -> None:
        found = integers([blocks[pair] for pair in self.couplings()])
        self.history.inflow_blocks = found.reshape(len(self.aged.measures), -1)

    def load(self, bindings: Bindings, end: float, tolerance: float, sliver: float) -> None:
        """Make ready for a solve. The bindings are for a member."""
        history, fits = self.history, self._fits
        delays = self._delays = fits.rates.delays(bindings)
        self.initial = fits.initial(bindings, delays.longest_stay, tolerance, sliver)
        history.initial = self.initial.panels
        if len(history.initial_tails) < history.initial.count:
            history.initial_tails = np.zeros(len(history.initial.means))
        extent = history.initial.end
        oldest = min(delays.longest_stay, (extent + end) * BEYOND_OLDEST)
        options = FitOptions(oldest, tolerance, sliver, DEPLETED, extent)
        history.fitted = fits.fitted(bindings, delays, options, end)
        history.point_mass_count = history.has_jumped = history.blocked_steps = self._released = 0

    def scale_start(self, factors: Array) -> None:
        """By member."""
        self.history.initial_kept = most = factors.max()
        self.history.initial_shares[:] = factors / most if most > 0 else 1.0

    def add_point_masses(self, now: float, masses: Array) -> None:
        history, k = self.history, self.history.point_mass_count
        if k == len(history.masses):
            history.enlarge("births", "masses")
        history.births[k], history.masses[k] = now, masses
        history.point_mass_count, history.has_jumped = k + 1, 1

    def next_release(self) -> float:
        """When the oldest point masses reach the longest stay."""
        if self._released == self.history.point_mass_count:
            return math.inf
        return float(self.history.births[self._released] + self._delays.longest_stay)

    def release(self) -> Array:
        """Take those out at the end of a fixed stay, and give what is left of them."""
        rates, masses, delays = self.history.fitted.rates, self.history.masses, self._delays
        survival = delays.weights[0] * math.exp(-hazard_reached(rates)) * (rates.end >= delays.longest_stay)
        left: Array = masses[self._released] * survival
        masses[self._released] = 0.0
        self._released += 1
        return left

    def thin(self, steps: int, kept: Array) -> None:
        """Leave this fraction of each member."""
        history = self.history
        history.kept[:steps] *= kept
        history.masses[:] *= kept
        history.blocks[: history.blocked_steps // 2] *= kept[:, None]
        self.scale_start(history.initial_kept * history.initial_shares * kept)
        history.has_jumped = 1  # at age zero, which propagates as a point mass does

    def make_room(self, steps: int) -> None:
        history, fitted = self.history, self.history.fitted
        if len(history.kept) < steps:
            history.enlarge("kept", "inflow_sizes", "entered", "blocks")
        if fitted.kernels.count == len(fitted.kernels.means):
            if fitted.kernels.count > limits.PANELS:
                limit = f"the limit of {limits.PANELS:,} panels"
                raise ComputationError(f"the ages of {self.aged.name} need more than {limit}")
            enlarge_panels(fitted.kernels)
        if len(fitted.kernel_tails) < len(fitted.kernels.means):
            fitted.enlarge("kernel_tails")
