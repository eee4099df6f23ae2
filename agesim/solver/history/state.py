"""What the history of an aged compartment holds. Python allocates it, and compiled code works in place."""

from agesim.ages.kernels import FittedKernels
from agesim.native.jit import compiled
from agesim.native.records import Struct
from agesim.native.vectors import sum_of
from agesim.native.views import Integers, Integers2, LaneRows, LaneRows2, Reals, Reals2, Reals3
from agesim.numerics.panels import Panels
from agesim.numerics.rounding import LEAST
from agesim.solver.history.stage_panels import StagePanels
from agesim.solver.history.timeline import LEFT

TERM_ROWS = LEFT + 1
FIT_TOLERANCE = 1e-2  # of functions of age, relative to that of the steps
NEGLIGIBLE = 1e-4  # of the tolerance: what changes a sum by less is left out


class History(Struct):
    """The cells of an aged compartment that share their kernels: its members.

    Its measures are the integrals, and then the point delays.
    """

    inflows: Integers  # the variables, by member
    measures: Integers2  # by measure and member
    inflow_blocks: Integers2  # the same: where its equation meets the inflow in the step's matrix
    fitted: FittedKernels
    steepest: float  # how far an exponent may fall within one Gauss rule

    initial: Panels  # the base density at t = 0
    initial_tails: Reals  # by panel: its integral from there on
    initial_kept: float  # its factor for the member that has most, less what events have taken
    initial_shares: Reals  # of that, by member
    initial_left: float  # a bound on what is left of the density when the step begins
    initial_seen: float  # and at the last stage summed

    # By step and member:
    kept: Reals2  # the fraction that events have left
    inflow_sizes: Reals2
    entered: Reals2  # a bound on all inflow before the step
    blocks: Reals3  # see `convolution`
    blocked_steps: int
    at_nodes: LaneRows  # room for a kernel at the nodes of a rule
    stage_panels: StagePanels

    point_mass_count: int
    births: Reals
    masses: Reals2  # by birth and member, before the fixed hazard takes its toll
    has_jumped: int  # by a point mass or an event, since the last step

    # By integral, while initial cohorts are summed for one stage:
    sums: LaneRows
    sum_sizes: Reals  # of their terms
    beside: Reals  # the least that convolution has found for any member, in the units of the sums

    # By measure, with stages for lanes:
    terms: LaneRows2  # what multiplies each entry of the inflow's current row
    past: LaneRows2  # by member
    sizes: LaneRows2  # of the terms in that
    stage_terms: LaneRows2  # `terms` for the inflow's stages, and the rest of the measure by member
    stage_rests: LaneRows2


@compiled
def share_of_sums(history: History, bounds: Reals, mass: float) -> float:
    """The most that so much mass, with weights so bounded, could change any of the sums, relatively.

    What to drop is judged by this, never by the kernel alone: a dying epidemic's past is as large
    as its kernel is small.
    """
    share = 0.0
    for k in range(len(history.sums)):
        share = max(share, bounds[k] * mass / (abs(sum_of(history.sums[k])) + history.beside[k] + LEAST))
    return share


@compiled
def is_negligible(history: History, bounds: Reals, mass: float, tolerance: float) -> bool:
    return share_of_sums(history, bounds, mass) <= NEGLIGIBLE * tolerance
