"""What the cohorts of a clock hold. Python allocates it, and compiled code works in place.

Cells are those of all members in turn. Ages are cut into intervals at breaks, where a rate may jump.
"""

from enum import IntEnum
from typing import Annotated, NamedTuple

from agesim.native.records import Struct
from agesim.native.views import Integers, Integers2, LaneRows, LaneRows2, Reals, Reals2, Reals3, Rows
from agesim.numerics.interpreter import Machine
from agesim.numerics.panels import Panels
from agesim.solver.history.timeline import Timeline


class Task(IntEnum):
    START_STEP = 0  # and evaluate
    EVALUATE = 1
    LINEARISE = 2
    LINEARISE_SLIDING = 3
    FIND_STOP = 4
    PREPARE = 5  # all of accepting a step that may fail
    ACCEPT = 6
    MOVE = 7  # at once: point masses through their gates, and whoever is past a fixed stay
    REPLAY = 8
    REST = 9


class Trouble(IntEnum):
    NONE = 0
    UNSOLVED = 1  # a shorter step may do
    NO_ROOM = 2
    TOO_OLD = 3  # some would pass the last age that is known
    COARSE_FIELD = 4
    CIRCLE = 5  # of fixed stays that are all over
    WAYPOINT = 6  # the cohorts are to be noted for a replay


class Effect(IntEnum):
    """Of an input on the cohorts."""

    BIRTHS = 0
    COMMON_LOSS = 1  # it is a term of the loss, and all who are there were born there
    THINNING = 2  # the same with a factor, which may depend on age
    OTHER = 3


class CohortTape(Struct):
    """Formulas for eight cohorts. Its variables begin at these registers."""

    machine: Machine
    ages: int
    signals: int
    locals: int
    passing: int
    parts: int
    fields: int


class GateReading(NamedTuple):
    tally: int
    cell: int
    gate: int  # a break
    counted: int


class Parcel(NamedTuple):
    """Cohorts that pass the same breaks in a step. Those born in it are given by their ages at its end."""

    panel: int  # −1 if they are born in it
    low: float
    high: float
    first: int  # intervals
    last: int
    next: int  # the older one, or −1


class Lumps(Struct):
    """What rough transports carry. All but the first retrace its legs, so that they differ smoothly."""

    made_of: int  # so many parcels; −1 in a new step
    count: int
    parcels: Annotated[Rows, Parcel]
    densities: Panels
    ends: LaneRows2  # by lump and cell
    route: Reals  # the share of its interval that is done after each leg
    route_length: int  # −1 until it is recorded
    route_at: int


class Anchor(Struct):
    """The last true transport."""

    is_set: int
    rows: Reals2
    found: LaneRows
    has_bias: int
    bias: LaneRows  # that, less what a rough one finds
    ends: LaneRows2  # of the lumps, to go with `spare`
    fits: Reals2  # room for two polynomials


class Mixing(Struct):
    """Each cell of a field is a Legendre series on each of these panels. Its modes follow that order."""

    cells: int
    degrees: int
    edges: Reals
    panels: Integers  # by interval
    kernels: Reals3  # from the moments of a body to the modes of its field
    kernel_numbers: Integers  # by cell
    families: Integers  # where each field's cells begin
    partners: Integers2  # by field and cell: the cell of that field that acts on this one's body
    modes: LaneRows  # by stage
    residuals: LaneRows
    changes: LaneRows
    moments: LaneRows
    trial: LaneRows
    is_guessed: int
    looser: Timeline  # the modes of a looser solve, as a guess
    rate: float  # at which Newton's method last converged
    responses: LaneRows2  # by field, cell and panel together; then by stage
    responses_width: float  # of the step for which they were found
    sizes: Reals  # by cell and panel
    growth: Reals
    legendre: LaneRows2  # at the stages of a leg
    history: Reals3  # the modes' rows, by step
    first_step: int  # of those
    roughness: Reals  # by panel, over what is allowed
    can_refine: int


class StepSums(Struct):
    """Over one step. Bodies are the tallies, then the fields; rows are the tallies, then the moments."""

    tallies: int
    by_stage: LaneRows2  # by row: the integrals over legs whose stages are the step's
    by_degree: LaneRows2  # and over the others, with each Chebyshev polynomial in time
    at_end: LaneRows
    found: LaneRows  # by row, with stages for lanes
    sizes: LaneRows  # by body
    scales: Reals  # the mean of those per unit time, when last found
    noise: Reals  # by body
    of_parcel: LaneRows2  # by body: each half's integrals over the step, then its values at the end
    basis: LaneRows2
    is_counting: int
    first_body: int  # of those that are wanted


class ClockState(Struct):
    server: int  # the address of `interface.serve`
    # What the stepper reads:
    inputs: Integers  # variables: the inflows by cell, then the signals
    timed: Integers  # those signals that depend on time alone
    variables: Integers  # of the tallies
    values: LaneRows
    noise: LaneRows
    probed: Integers2  # ranges of inputs that are changed together, each with its `Effect`
    slopes: LaneRows2  # by those and tally together, and by stage
    blocks: Integers  # of the step's matrix, in the same order
    error: float  # of the fields in time, over what is allowed
    stop: float
    trouble: int
    negative_guard: int  # or −1
    negative_at: float
    # The model:
    tape: CohortTape
    gate_tape: CohortTape
    switch_tape: CohortTape
    moving_switches: int  # the cells of its formulas
    members: Integers2  # their cells, in the order in which they are solved
    owners: Integers  # by tally: the cell without which it vanishes
    is_direct: int  # no member depends on a later one, or on itself
    is_linear: int
    is_fed: Integers  # by cell: people arrive at all ages, and few of them stay few
    may_multiply: Integers
    breaks: Reals
    is_gate: Integers
    next_sharp: Integers  # by interval: the next break that is more than an edge of the fields' panels
    is_bounded: int  # every stay is over at the last break
    closing: Integers  # by cell: the break at which its fixed stay ends
    readings: Annotated[Rows, GateReading]
    held_until: float  # up to this age even a small density may be all that a tally counts
    parts: Panels  # the functions of age within its formulas
    guard_sizes: Reals
    has_rough_guards: int  # they take densities, or a switch that may slide
    mixing: Mixing
    # The cohorts when the step begins, and at its end:
    densities: Panels
    spare: Panels
    mass_count: int
    mass_ages: Reals
    masses: Reals2
    spare_masses: Reals2
    due: Integers  # by point mass: the gate that it has reached, or −1
    peaks: Reals  # of each cell's density
    peak_ages: Reals
    least_floor: float  # as a share of a peak, if only the tallies are read
    weighty: Reals  # the least density at which a parcel would make up all of some tally
    # The step:
    now: float
    width: float
    per_time: float  # turns the time since it began into θ
    tolerance: float
    rows: Reals2  # by input, then by mode
    kept_rows: Reals2
    steady: LaneRows  # the same, at rest
    is_at_rest: int
    is_recording: int
    ceiling: float  # a cohort at rest that grows beyond it is given up
    is_probing: int
    has_tallies: int
    is_current: int  # `spare` belongs to these rows
    is_doubtful: int  # the last transport must be repeated
    linearised: int  # times in this step
    parcel_count: int
    parcels: Annotated[Rows, Parcel]
    lumps: Lumps
    anchor: Anchor
    first_legs: Reals2  # how long one may be, by parcel, then true or rough
    entry_legs: Reals2  # the same by interval, for those who enter it
    sums: StepSums
    saved: LaneRows
    # Eight cohorts on their way, by cell:
    cohorts: LaneRows
    ends: LaneRows2  # of both halves of a parcel; then the start of the last leg
    floors: Reals
    cell_noise: Reals
    thetas: LaneRows
    work: LaneRows2
    faded: int
    transports: int
    legs: int
    waypoint_after: float  # so many legs
