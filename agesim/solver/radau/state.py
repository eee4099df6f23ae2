"""Everything that the stepper reads and writes. Python allocates it, and compiled code works in place."""

from enum import IntEnum
from typing import Annotated, NamedTuple

from agesim.native.records import Struct
from agesim.native.views import Integers, LaneRows, Reals, Rows
from agesim.numerics.block_lu import Matrix
from agesim.numerics.interpreter import Machine
from agesim.solver.history.state import History
from agesim.solver.history.timeline import Timeline


class Status(IntEnum):
    FINE = 0
    PAUSED = 1
    FULL = 2  # some array needs more room
    NOT_FINITE = 3  # culprit: the variable
    STUCK = 4  # the shortest step does not do; culprit: the variable
    NEGATIVE = 5  # culprit: the guard
    NEGATIVE_AT_AGE = 6  # culprit: the aged compartment
    CHATTER = 7  # culprit: the switch
    TRIGGERED = 8  # the condition of an event has become true


class Discontinuity(NamedTuple):
    time: float
    generation: int  # 0 for a jump; one more each time that it has propagated through a kernel


class MatrixEntry(NamedTuple):
    """Where a derivative stands in the step's matrix."""

    row: int
    column: int
    block: int


class Discontinuities(Struct):
    stop_count: int
    stops: Annotated[Rows, Discontinuity]  # a heap of those ahead, on which steps must end
    past_count: int
    past: Annotated[Rows, Discontinuity]
    generation: int  # of the one at the current time; SMOOTH if there is none


class Switches(Struct):
    """Comparisons that use the state. Flag k is held at 1 while its function is negative, else at 0."""

    functions: Integers
    blocks: Integers  # where the flag's equation meets its function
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
    machine: Machine  # see `residual` for its stretches
    matrix: Matrix
    discontinuities: Discontinuities
    switches: Switches
    triggers: Triggers
    first_formula: int
    first_flag: int
    entries: Annotated[Rows, MatrixEntry]
    is_nonnegative: Integers  # an inflow or a measure that only rounding can make negative
    is_signed: Integers  # such a variable is measured against its terms, not against itself
    can_empty: Integers  # by state: a fractional power of it may take it to zero in a finite time
    end: float

    stages: LaneRows  # by variable
    changes: LaneRows
    jitter: LaneRows
    term_sizes: Reals
    growth: Reals  # relative, at the end of the last step
    guard_sizes: Reals

    proposed_step: float
    is_inconsistent: int  # the formulas and measures must be found afresh from the states
    is_fresh: int  # the solve has not begun
    rejections: int  # in a row
    forced: int  # steps in a row that were too short to reject
    attempts: int
    culprit: int
