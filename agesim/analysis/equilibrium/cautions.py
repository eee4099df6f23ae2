"""Where R0 is right for the scenario as written, but most likely not what its author means."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from agesim.analysis.equilibrium.accuracy import ACCURACY
from agesim.analysis.equilibrium.equations import RestEquations
from agesim.analysis.equilibrium.layout import OUTSIDE
from agesim.analysis.equilibrium.next_generation import onset_near
from agesim.analysis.equilibrium.points import Points
from agesim.analysis.equilibrium.spreading import spread_near
from agesim.analysis.equilibrium.structure import probes
from agesim.errors import Problem
from agesim.model.held_tables import held_end, held_tables
from agesim.numerics.aliases import Array
from agesim.numerics.graphs import marked
from agesim.scenario.checked import AGE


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
    for item in {(x := equations.compartments[k]).name: x for k in equations.owners[causes]}.values():
        message = f"`{item.name}` gives rise to infections but is not marked infected, so R0 misses that"
        yield Problem(message, item.place, "Add `infected: true` to it.")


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
