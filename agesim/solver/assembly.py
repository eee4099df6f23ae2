"""Builds the stepper of a system: its tape, the pattern of its matrix, and its arrays."""

from collections.abc import Sequence

import numpy as np

from agesim.formula.derivative import derivative, rounding_scales
from agesim.formula.tree import ZERO, Node, depends_on
from agesim.model.system import STATE_KINDS
from agesim.native.records import integers
from agesim.native.vectors import WIDTH
from agesim.numerics.elimination import plan_elimination
from agesim.numerics.routine import Routine
from agesim.scenario.checked import TIME
from agesim.solver.history.setup import FIRST_ROOM, Ages
from agesim.solver.radau.state import Agenda, Stepper, Switches, Timeline
from agesim.solver.radau.tableau import ROW
from agesim.solver.variables import FLOW_RATE, FLOW_TOTAL, Variables, variables_in

Coupling = tuple[int, int]  # an equation, and a variable in it


def _slopes(variables: Variables) -> dict[Coupling, Node]:
    return {
        (row, column): slope
        for row, formula in enumerate(variables.right_sides)
        for column in sorted(variables.index[variable] for variable in variables_in(formula))
        if (slope := derivative(formula, variables.symbols[column])) is not ZERO
    }


def _equations(variables: Variables, slopes: list[Node]) -> Routine:
    arguments, guards = [TIME, *variables.symbols], variables.guard_values
    noise = rounding_scales(variables.right_sides, depends_on(arguments))
    terms = rounding_scales(guards, depends_on(variables.symbols))
    guards = [node for pair in zip(guards, terms, strict=True) for node in pair]
    return Routine([variables.right_sides, slopes, noise, guards], arguments)


def _measures(ages: Ages) -> range:
    return range(ages.cohorts.first_measure, ages.cohorts.first_measure + len(ages.cohorts.terms))


def build_stepper(variables: Variables, compartments: Sequence[Ages]) -> tuple[Routine, Stepper]:
    size, slopes = len(variables.symbols), _slopes(variables)
    functions = [variables.index[function] for function in variables.switch_functions]
    flags = list(enumerate(functions, variables.first_flag))
    inflows = [(row, ages.cohorts.inflow) for ages in compartments for row in _measures(ages)]
    signals = [
        (row, signal)
        for ages in compartments
        for row in _measures(ages)
        for signal in ages.live_rates.signals
    ]
    plan = plan_elimination(size, [*slopes, *flags, *inflows, *signals], {flag for flag, _ in flags})
    matrix, blocks = plan.matrix(), plan.blocks
    measure_blocks, is_people = np.zeros((2, size), np.int64)
    for row, column in inflows:
        measure_blocks[row] = blocks[row, column]
    for ages in compartments:
        is_people[[ages.cohorts.inflow, *_measures(ages)]] = 1
        ages.is_people = is_people[_measures(ages).start :][: len(ages.aged.integrals)]
        ages.cohorts.live.blocks = integers(
            [[blocks[row, signal] for signal in ages.live_rates.signals] for row in _measures(ages)]
        )
    routine = _equations(variables, list(slopes.values()))
    reported = (*STATE_KINDS, FLOW_RATE, FLOW_TOTAL)
    return routine, Stepper(
        timeline=Timeline(times=np.zeros(FIRST_ROOM), rows=np.zeros((FIRST_ROOM, size, ROW))),
        cohorts=[ages.cohorts for ages in compartments],
        machine=routine.machine,
        matrix=matrix,
        agenda=Agenda(heap=np.zeros((FIRST_ROOM, 2)), breaks=np.zeros((FIRST_ROOM, 2))),
        switches=Switches(
            functions=integers(functions),
            blocks=integers([blocks[pair] for pair in flags]),
            sliding=np.zeros(len(flags), np.int64),
            flips=np.zeros(len(flags), np.int64),
            residues=np.zeros(len(flags)),
            levels=np.zeros(len(flags)),
        ),
        first_formula=variables.first_formula,
        first_flag=variables.first_flag,
        entries=integers([(*pair, blocks[pair]) for pair in slopes]).reshape(-1, 3),
        measure_blocks=measure_blocks,
        is_people=is_people,
        is_signed=integers([variable.label[0] not in reported for variable in variables.symbols]),
        stages=np.zeros((size, WIDTH)),
        changes=np.zeros((size, WIDTH)),
        jitter=np.zeros((size, WIDTH)),
        term_sizes=np.zeros(size),
        growth=np.zeros(size),
        guard_sizes=np.zeros(len(variables.guards)),
    )
