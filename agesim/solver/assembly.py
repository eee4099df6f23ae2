"""The equations of a step, for any values of the parameters; and a stepper with room to solve them."""

from collections.abc import Sequence

import numpy as np

from agesim.formula.derivative import jacobian, rounding_scales
from agesim.formula.traversal import depends_on
from agesim.model.symbols import INFLOW, MEASURE, STATE_KINDS, inflow
from agesim.model.system import System
from agesim.native.records import integers, table
from agesim.native.vectors import WIDTH
from agesim.numerics.elimination import plan_elimination
from agesim.numerics.interpreter import Machine
from agesim.numerics.routine import Routine
from agesim.scenario.checked import TIME
from agesim.solver.history.setup import FIRST_ROOM
from agesim.solver.history.state import History
from agesim.solver.history.timeline import ROW, Timeline
from agesim.solver.radau.state import Discontinuities, Discontinuity, MatrixEntry, Stepper, Switches, Triggers
from agesim.solver.variables import FLAG, FLOW_RATE, FLOW_TOTAL, Variables


class StepEquations:
    """The variables, their formulas with the Jacobian, and the plan by which its matrix is eliminated."""

    def __init__(self, system: System) -> None:
        self.variables = variables = Variables(system)
        self._slopes = jacobian(variables.right_sides, variables.symbols)
        self._functions = [variables.index[function] for function in variables.switch_functions]
        self._flags = list(enumerate(self._functions, variables.first_flag))
        histories = [
            (variables.index[measure], column)
            for aged in system.aged.values()
            for measure in aged.measures
            for column in (variables.index[inflow(aged.name)], *variables.signals_of(aged).values())
        ]
        couplings, last = [*self._slopes, *self._flags, *histories], {flag for flag, _ in self._flags}
        self.elimination = plan_elimination(len(variables.symbols), couplings, last)

    def routine(self) -> Routine:
        """With the stretches that `radau.residual` names."""
        variables, arguments = self.variables, [TIME, *self.variables.symbols]
        # A held flag is exact, and the side that it shuts off may be huge.
        inexact = [variable for variable in variables.symbols if variable.label[0] != FLAG]
        noise = rounding_scales(variables.right_sides, depends_on([TIME, *inexact]))
        guards = variables.guard_values, rounding_scales(variables.guard_values, depends_on(inexact))
        return Routine([variables.right_sides, list(self._slopes.values()), noise, *guards], arguments)

    def stepper(self, machine: Machine, histories: Sequence[History]) -> Stepper:
        variables, blocks, flags = self.variables, self.elimination.blocks, len(self._flags)
        size, reported = len(variables.symbols), (*STATE_KINDS, FLOW_RATE, FLOW_TOTAL)
        return Stepper(
            timeline=Timeline(times=np.zeros(FIRST_ROOM), rows=np.zeros((FIRST_ROOM, size, ROW))),
            histories=list(histories),
            machine=machine,
            matrix=self.elimination.matrix(),
            discontinuities=Discontinuities(
                stops=table(Discontinuity, FIRST_ROOM), past=table(Discontinuity, FIRST_ROOM)
            ),
            switches=Switches(
                functions=integers(self._functions),
                blocks=integers([blocks[pair] for pair in self._flags]),
                can_slide=integers(variables.can_slide),
                sliding=np.zeros(flags, np.int64),
                flips=np.zeros(flags, np.int64),
                residues=np.zeros(flags),
                levels=np.zeros(flags),
                turns=np.zeros(flags),
            ),
            triggers=Triggers(
                variables=integers([variables.index[trigger] for trigger in variables.triggers.values()]),
                armed=np.zeros(len(variables.triggers), np.int64),
                due=np.zeros(len(variables.triggers), np.int64),
            ),
            first_formula=variables.first_formula,
            first_flag=variables.first_flag,
            entries=table(MatrixEntry, [MatrixEntry(*pair, blocks[pair]) for pair in self._slopes]),
            is_nonnegative=integers(
                [variable.label[0] in (INFLOW, MEASURE) for variable in variables.symbols]
            ),
            can_empty=integers(
                [x in variables.under_roots for x in variables.symbols[: variables.first_formula]]
            ),
            is_signed=integers([variable.label[0] not in reported for variable in variables.symbols]),
            stages=np.zeros((size, WIDTH)),
            changes=np.zeros((size, WIDTH)),
            jitter=np.zeros((size, WIDTH)),
            term_sizes=np.zeros(size),
            growth=np.zeros(size),
            guard_sizes=np.zeros(len(variables.guards)),
        )
