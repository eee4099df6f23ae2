"""Where R0 is right for the scenario as written, but most likely not what its author means."""

import itertools
import math
from collections.abc import Collection, Iterator

import numpy as np

from agesim.analysis.equilibrium.accuracy import ACCURACY
from agesim.analysis.equilibrium.equations import RestEquations
from agesim.analysis.equilibrium.layout import OUTSIDE
from agesim.analysis.equilibrium.next_generation import onset_near
from agesim.analysis.equilibrium.points import Points
from agesim.analysis.equilibrium.spreading import spread_near
from agesim.analysis.equilibrium.structure import probes
from agesim.errors import Problem
from agesim.formula.traversal import rewrite
from agesim.formula.tree import ONE, ZERO, Node, Op, array_of
from agesim.model.held_tables import held_end, held_tables
from agesim.model.transitions import Transition
from agesim.numerics.aliases import Array, Flags
from agesim.numerics.graphs import marked
from agesim.scenario.checked import AGE, COUNT, DENSITY, count


def cautions(equations: RestEquations, point: Points, x: Array) -> list[Problem]:
    """At the disease-free state x of one point."""
    means = equations.means(point.on_trial(), equations.signal_values(point, x), equations.is_aged)[0]
    carriers, held = _unmarked_carriers(equations, point, x, means), endless_tables(equations, means)
    return [*carriers, *_counted_production(equations, point, x), *held]


def _unmarked_carriers(equations: RestEquations, point: Points, x: Array, means: Array) -> Iterator[Problem]:
    empty = ~equations.infected & (x[0, equations.heads] == 0)
    slopes = onset_near(equations, point, x, empty).of(equations.net)
    is_infected = equations.infected[equations.owners]
    slopes = slopes.only(is_infected[slopes.rows] & ~is_infected[slopes.columns]).merged()
    # A measure whose weight vanishes without infection carries none.
    causes = marked(slopes.columns[slopes.values[0] > 0], equations.size) & (means != 0)
    names = [equations.compartments[k].name for k in equations.owners[causes]]
    for name in dict.fromkeys(names + _carriers_on_clocks(equations, point, x, empty)):
        item = equations.system.scenario.compartments[name]
        message = f"`{item.name}` gives rise to infections but is not marked infected, so R0 misses that"
        yield Problem(message, item.place, "Add `infected: true` to it.")


def _carriers_on_clocks(equations: RestEquations, point: Points, x: Array, empty: Flags) -> list[str]:
    """Moves that keep the age have no slopes. Their formulas give the suspects, and R0 with those decides."""
    absent = {name for name, cells in equations.cells.items() if (empty | equations.infected)[cells].all()}
    kinds = np.unique(equations.kinds[equations.keeps_age & equations.infected[equations.targets]])
    amounts = [_moving(equations.arrivals[k].transition) for k in kinds]
    suspects = [
        name
        for name, cells in equations.cells.items()
        if empty[cells].any()
        and any(
            _without(amount, absent - {name}) is not _without(amount, absent | {name}) for amount in amounts
        )
    ]
    if not suspects:
        return []
    counted, whole = (
        spread_near(equations, point.on_trial(), x, among, equations.is_new).r0[0]
        for among in (equations.infected, equations.infected | empty)
    )
    return suspects if whole > counted * (1 + ACCURACY) else []


def _moving(row: Transition) -> Node:
    """A formula that vanishes where the flow does."""
    return count(str(row.source)) * (row.rate.node if row.rate else ONE)


def _without(root: Node, names: Collection[str]) -> Node:
    """Where these compartments are empty."""

    def emptied(node: Node) -> Node | None:
        array = array_of(node)
        is_state = array.op in (Op.SYMBOL, Op.APPLY) and array.label[0] in (COUNT, DENSITY)
        return ZERO if is_state and array.label[1] in names else None

    return rewrite(root, emptied)


def _counted_production(equations: RestEquations, point: Points, x: Array) -> Iterator[Problem]:
    """Virions, or bacteria that are shed, come from outside, take nobody at risk, and do not crowd."""
    flows, targets = equations.system.scenario.flows, equations.targets
    said = {flow.place for flow in flows if flow.new_infection is not None}
    produces = equations.is_new & (equations.sources == OUTSIDE)
    produces &= np.array([item.place not in said for item in equations.arrivals], bool)[equations.kinds]
    if produces.any():
        rows = equations.formulas.rows
        users = np.append(targets, np.full(len(equations.signal_owners), OUTSIDE))
        crowds = marked(rows[equations.owners[equations.formulas.columns] == users[rows]], len(users))
        produces &= ~crowds[: len(targets)]
    if produces.any():
        produces &= (probes(equations, point, equations.infected)[0] != 0).any(axis=(0, 1))
        produces &= ~np.isin(targets, targets[equations.is_new & ~produces])
    if not produces.any():
        return
    counted, other = (
        float(spread_near(equations, point, x, equations.infected, new).r0[0])
        for new in (equations.is_new, equations.is_new & ~produces)
    )
    if 0 < other < math.inf and not math.isclose(counted, other, rel_tol=ACCURACY):
        terms = [equations.arrivals[k] for k in np.unique(equations.kinds[produces])]
        flow = "this flow" if len(terms) == 1 else f"this flow and {len(terms) - 1} more like it"
        made = equations.compartments[targets[produces.argmax()]].name
        message = f"making `{made}` counts as a generation of its own"
        message += f"; with `new_infection: false` on {flow}, R0 would be {other:.9g}"
        hint = "That is the usual R0 for virions or shedding. `new_infection: true` keeps the present one."
        yield Problem(message, terms[0].place, hint)


def endless_tables(equations: RestEquations, means: Array) -> list[Problem]:
    """Those whose last values make a measure infinite that some flow uses. `means` is κ(0) by unknown."""
    scenario, is_endless, found = equations.system.scenario, np.isinf(means) & equations.is_used, []
    for site in equations.sites:
        cohort, endless = site.cohort, map(np.any, is_endless[site.measures.T])
        if weights := list(itertools.compress(cohort.weights, endless)):
            found += [item for item in held_tables(scenario, weights, AGE) if item[1].y[-1]]
            found += [item for item in held_tables(scenario, [cohort.hazard], AGE) if not item[1].y[-1]]
    return list(dict.fromkeys(held_end(*item) for item in found))
