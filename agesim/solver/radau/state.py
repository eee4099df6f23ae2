"""Everything that the stepper reads and writes. Python allocates it, and compiled code works in place."""

from enum import IntEnum
from typing import Annotated, NamedTuple

from agesim.native.records import Struct
from agesim.native.views import Integers, Integers2, LaneRows, LaneRows2, Reals, Reals2, Rows
from agesim.numerics.block_lu import Matrix
from agesim.numerics.interpreter import Machine
from agesim.solver.cohorts.state import ClockState
from agesim.solver.history.state import History
from agesim.solver.history.timeline import Timeline


class Status(IntEnum):
    FINE = 0
    PAUSED = 1
    FULL = 2  # some array needs more room
    NOT_FINITE = 3  # culprit: the variable
    STUCK = 4  # the shortest step does not do; culprit: the variable
    NEGATIVE = 5  # culprit: the cell, among those of all guards
    CHATTER = 6  # culprit: the switch
    TRIGGERED = 7  # the condition of an event has become true
    NEEDS_MATRIX = 8  # for the first time, or a fuller one
    NEGATIVE_ON_CLOCK = 9  # culprit: the clock


class Discontinuity(NamedTuple):
    time: float
    generation: int  # 0 for a jump; one more each time that it has propagated through a kernel


class MatrixEntry(NamedTuple):
    """Where a derivative stands in the step's matrix."""

    row: int
    column: int
    block: int
    result: int  # of the stretch of derivatives


class FixedEntry(NamedTuple):
    """A weight of a contraction, or of its mean field."""

    row: int
    column: int
    block: int
    slope: float


class Coupling(NamedTuple):
    """A contraction that the matrix lacks: from the variables at `source` on, to so many at `target`."""

    contraction: int
    source: int
    target: int
    cells: int


class CoupledSum(NamedTuple):
    """A target of a coupling. The matrix gives it this share of a pool."""

    variable: int
    pool: int
    share: float


class Krylov(Struct):
    """Room for GMRES, whose unknowns are the targets of the couplings."""

    couplings: Annotated[Rows, Coupling]
    targets: Annotated[Rows, CoupledSum]
    scales: Reals
    basis: LaneRows2
    hessenberg: Reals2  # by column
    rotations: Reals2
    residuals: Reals
    work: LaneRows  # by variable, and then by pool
    hides_switches: int  # some coupling lies between flags and their functions
    stiffness: float  # the step's width times the fastest rate per head


class Update(NamedTuple):
    """Of one family. A measure's `start` and `stop` are histories, and any other's are instructions."""

    first: int
    last: int  # one beyond its variables
    start: int
    stop: int
    measure: int  # its number in those histories, or -1
    is_guessed: int


class Iteration(Struct):
    """Updating the families in turn. It needs no matrix, and serves while nothing is stiff."""

    updates: Annotated[Rows, Update]
    loop: int  # so many of them are repeated
    is_possible: int
    has_past: int  # it has evaluated the histories for this step, which serves Newton too
    looser: Timeline  # an earlier solve of the same problem, or one without steps
    strikes: int  # recent failures
    rest: int  # steps that are left to Newton's method
    successes: int  # in a row
    shrinking: int  # steps in a row


class Leniency(Struct):
    """Where an error that nobody will see is allowed; see `floors`."""

    first_time: float
    first_step: float
    unseen_until: float  # the first time that is reported, even where `first_time` spares nothing
    within_steps: float  # so many tolerances are allowed between the ends of a step
    spares_inflows: int
    front: float
    tight_until: float
    later_tolerance: float
    ranges: Integers2  # of the families that have several cells
    is_inflow: Integers  # by variable
    has_arrived: Integers


class GuardValues(Struct):
    machine: Machine  # with a stretch for their values, and one for their rounding scales
    ends: Integers  # of each guard's cells
    sizes: Reals  # the largest that each has been


class Discontinuities(Struct):
    stop_count: int
    stops: Annotated[Rows, Discontinuity]  # a heap of those ahead, on which steps must end
    failures: int  # steps in a row that failed on a propagated one
    foreseen: int  # so many more steps look for one before they are tried
    past_count: int
    past: Annotated[Rows, Discontinuity]
    generation: int  # of the one at the current time; SMOOTH if there is none


class Switches(Struct):
    """Comparisons that use the state. Flag k is held at 1 while its function is negative, else at 0."""

    functions: Integers
    blocks: Integers2  # where the flag's equation meets the flag, and its function
    can_slide: Integers  # not if only events and guards look at it
    sliding: Integers
    levels: Reals  # at which a sliding flag keeps its function
    residues: Reals  # how far from zero each function was left by its last flip
    turns: Reals  # the θ at which each flag would flip in this step
    flips: Integers  # since time last moved on
    any_sliding: int


class Triggers(Struct):
    """The conditions of events."""

    variables: Integers
    armed: Integers  # it was false when last known
    due: Integers


class Stepper(Struct):
    """Variables come in this order: states, formulas, flags, measures."""

    timeline: Timeline
    histories: list[History]
    clocks: list[ClockState]
    machine: Machine  # see `residual` for its stretches
    right_sides: Integers  # by variable: its register
    iteration: Iteration
    has_matrix: int  # the matrix, its entries and all numbers of blocks are made when first needed
    matrix: Matrix
    krylov: Krylov
    leniency: Leniency
    guards: GuardValues
    discontinuities: Discontinuities
    switches: Switches
    triggers: Triggers
    first_formula: int
    first_flag: int
    entries: Annotated[Rows, MatrixEntry]  # in the order of their blocks
    fixed_entries: Annotated[Rows, FixedEntry]
    is_nonnegative: Integers  # only an error can make such a variable negative
    is_signed: Integers  # such a variable is measured against its terms, not against itself
    head_counts: Integers  # the variables that count people
    can_empty: Integers  # by state: a fractional power of it may take it to zero in a finite time
    end: float

    stages: LaneRows  # by variable; they are the machine's own registers
    changes: LaneRows
    jitter: LaneRows
    lefts: Reals  # as they were before a sliding step
    term_sizes: Reals
    growth: Reals  # relative, at the end of the last step

    proposed_step: float
    is_inconsistent: int  # the formulas and measures must be found afresh from the states
    is_fresh: int  # the solve has not begun
    last_factor: float
    level_steps: int  # in a row, with the same factor
    rejections: int  # in a row
    forced: int  # steps in a row that were too short to reject
    drift: float  # the share of people that rounding may have lost between groups
    step_drift: float
    attempts: int
    culprit: int
