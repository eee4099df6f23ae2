"""Everything that the stepper reads and writes. Python allocates it, and compiled code works in place."""

from enum import IntEnum

from agesim.native.jit import compiled
from agesim.native.records import Struct
from agesim.native.vectors import Lanes, spread
from agesim.native.views import Integers, Integers2, LaneRows, LaneRows2, Reals, Reals2, Reals3
from agesim.numerics.block_lu import Matrix
from agesim.numerics.interpreter import Machine
from agesim.numerics.panels import Panels
from agesim.numerics.polynomials import maximum, minimum
from agesim.solver.radau.tableau import FLOOR, NODES

LEAN = 2.0**-42  # relative to the time; see `looked_at`
PAST, SIZE = FLOOR, FLOOR + 1  # rows of `Cohorts.terms`
TERM_ROWS = SIZE + 1


class Status(IntEnum):
    FINE = 0
    PAUSED = 1
    FULL = 2  # some array needs more room
    NOT_FINITE = 3  # culprit: the variable
    STUCK = 4  # the shortest step does not do; culprit: the variable
    NEGATIVE = 5  # culprit: the guard
    NEGATIVE_AT_AGE = 6  # culprit: the aged compartment
    CHATTER = 7  # culprit: the switch


class Timeline(Struct):
    """The steps taken. Step `count` is being tried; a width of zero asks for the values at one time."""

    count: int
    times: Reals
    rows: Reals3  # by step and variable
    width: float
    lands: int  # the step ends on a point where something may jump
    has_settled: int  # it begins on such a point
    sliver: float  # the narrowest panel
    tolerance: float
    steepest: float  # how far an exponent may fall within one Gauss rule


class Live(Struct):
    """Exit rates and weights that move. Its machine takes fitted functions of age, then signals."""

    machine: Machine  # stretches: the hazard and guards; the weights; their derivatives by the signals
    parts: Panels  # the machine's first variables, on panels of their own: the rates' may be far finer
    part_count: int
    signals: Integers  # variables of the stepper, for the others
    has_weight: Integers  # by integral: whether its weight is live
    is_mixed: int  # some formula is no sum of products of age and signals
    has_signature: int
    signature: Machine  # of age and the signals
    ends: LaneRows  # of the hazard and each weight, while a piece is probed
    peaks: Reals
    # The live hazard that each cohort has met up to this step, by time of birth. Its `bounds` are
    # lower ones, for each panel and all before it.
    exposure: Panels
    spare: Panels
    guard_sizes: Reals
    broken_guard: int  # -1 if none
    broken_age: float
    # By integral and signal: Σ mass · weight · ∂hazard/∂signal, then Σ mass · ∂weight/∂signal.
    pulls: LaneRows2
    effects: LaneRows2  # the same, with stages for lanes
    effect_cells: Reals3
    blocks: Integers2  # by measure and signal


class Cohorts(Struct):
    """One aged compartment. Its measures are its integrals, then its taps, and are consecutive variables."""

    inflow: int
    first_measure: int
    rates: Panels  # the hazard, each integral's weight, ..., the cumulative hazard
    rate_tails: Reals2  # by panel and integral: a bound on the weight from there on
    kernels: Panels  # weight times survival; not used if live
    kernel_tails: Reals2
    is_signed: Integers  # by integral
    tap_ages: Reals
    tap_weights: Reals
    kinks: Reals  # the ages at which a break echoes
    sharp_kinks: Reals  # those on which the echo of a jump must land
    is_live: int
    live: Live

    start: Panels  # the base density at t = 0
    start_tails: Reals  # by panel: its integral from there on
    start_kept: float  # the fraction that events have left
    start_left: float  # a bound on what is left of it when the step begins
    start_seen: float  # and at the last stage summed
    kept: Reals  # by step: the fraction that events have left
    entered: Reals  # by step: a bound on all inflow before it
    blocks: LaneRows2  # see `convolution`
    atom_count: int
    atoms: Reals2  # point masses: time of birth, and mass before the fixed hazard takes its toll
    has_new_atom: int

    sums: LaneRows  # by integral, while one stage is being summed
    sizes: Reals  # of the terms in those sums
    moments: LaneRows2
    # By measure: what multiplies each entry of the inflow's current row, then PAST and SIZE.
    terms: LaneRows2
    term_cells: Reals3


class Agenda(Struct):
    """Times to land on, and the breaks behind us. A break of generation g is an echo of one of g − 1."""

    count: int
    heap: Reals2  # time, generation
    break_count: int
    breaks: Reals2
    generation: int  # of the break at the current time; -1 if there is none


class Switches(Struct):
    """Comparisons that use the state. Flag k is held at 1 while its function is negative, else at 0."""

    functions: Integers
    blocks: Integers  # where the flag's equation meets its function
    sliding: Integers
    levels: Reals  # at which a sliding flag keeps its function
    residues: Reals  # how far from zero each function was left by its last flip
    flips: Integers  # since time last moved on
    any_sliding: int


class Stepper(Struct):
    """Variables come in this order: states, formulas, flags, measures."""

    timeline: Timeline
    cohorts: list[Cohorts]
    machine: Machine  # stretches: right-hand sides, their derivatives, their rounding scales, guards
    matrix: Matrix
    agenda: Agenda
    switches: Switches
    first_formula: int
    first_flag: int
    entries: Integers2  # by derivative: row, column, block
    measure_blocks: Integers  # by variable: where a measure's equation meets the inflow
    is_people: Integers  # an inflow or a measure that only rounding can make negative
    is_signed: Integers  # such a variable is measured against its terms, not against itself
    end: float

    stages: LaneRows  # by variable
    changes: LaneRows
    jitter: LaneRows
    term_sizes: Reals
    growth: Reals  # relative, at the end of the last step
    guard_sizes: Reals

    wish: float  # the width to try next
    unsettled: int
    is_fresh: int
    rejections: int  # in a row
    forced: int  # steps in a row that were too short to reject
    attempts: int
    culprit: int


@compiled
def lean_at(timeline: Timeline) -> float:
    return LEAN * max(float(timeline.times[timeline.count]) + timeline.width, timeline.sliver)


@compiled
def shortest_step(timeline: Timeline) -> float:
    return max(4.0 * LEAN * float(timeline.times[timeline.count]), 2.0**-16 * timeline.sliver)


@compiled
def looked_at(timeline: Timeline) -> Lanes:
    """The time since the step began at each stage, leaning inward at its ends.

    Whatever jumps is looked up there, so rounding cannot put a stage on the wrong side of a jump.
    """
    lean = lean_at(timeline)
    last = timeline.width - lean if timeline.lands else timeline.width
    return maximum(minimum(NODES * timeline.width, spread(last)), spread(lean))
