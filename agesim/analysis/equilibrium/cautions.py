"""Where R0 is right for the scenario as written, but most likely not what its author means."""

import math
from collections.abc import Iterator

import numpy as np

from agesim.analysis.equilibrium.accuracy import ACCURACY
from agesim.analysis.equilibrium.equations import OUTSIDE, RestEquations
from agesim.analysis.equilibrium.next_generation import onset_near, spread_near
from agesim.analysis.equilibrium.points import Points
from agesim.analysis.equilibrium.structure import probes
from agesim.errors import Problem
from agesim.model.held_tables import held_end, held_tables
from agesim.numerics.aliases import Array
from agesim.scenario.checked import AGE


def cautions(equations: RestEquations, point: Points, x: Array) -> list[Problem]:
    """At the disease-free state x of one point."""
    means = equations.means(point.on_trial(), equations.local(point, x).signals, equations.is_aged)[0]
    carriers, held = _unmarked_carriers(equations, point, x, means), endless_tables(equations, means)
    return [*carriers, *_counted_production(equations, point, x), *held]


def _unmarked_carriers(equations: RestEquations, point: Points, x: Array, means: Array) -> Iterator[Problem]:
    empty = ~equations.infected & (x[0, equations.heads] == 0)
    slopes = onset_near(equations, point, x, empty).of(equations.net)[0]
    # A measure whose weight vanishes without infection carries none.
    causes = (slopes[equations.leads[equations.infected]] > 0).any(axis=0) & (means != 0)
    compartments = list(equations.system.scenario.compartments.values())
    for item in (compartments[k] for k in np.unique(equations.owners[causes]) if not equations.infected[k]):
        message = f"`{item.name}` gives rise to infections but is not marked infected, so R0 misses that"
        yield Problem(message, item.place, "Add `infected: true` to it.")


def _counted_production(equations: RestEquations, point: Points, x: Array) -> Iterator[Problem]:
    """Virions, or bacteria that are shed, come from outside, take nobody at risk, and do not crowd."""
    flows, targets = equations.system.scenario.flows, equations.targets
    said = {flow.place for flow in flows if flow.new_infection is not None}
    crowds = (equations.uses[: len(targets)] & (equations.owners == targets[:, None])).any(axis=1)
    produces = equations.is_new & (equations.sources == OUTSIDE) & ~crowds
    produces &= [term.place not in said for term in equations.terms]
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
        terms = [equations.terms[k] for k in np.flatnonzero(produces)]
        flow = "this flow" if len(terms) == 1 else f"this flow and {len(terms) - 1} more like it"
        message = f"making `{equations.names[terms[0].target]}` counts as a generation of its own"
        message += f"; with `new_infection: false` on {flow}, R0 would be {other:.9g}"
        hint = "That is the usual R0 for virions or shedding. `new_infection: true` keeps the present one."
        yield Problem(message, terms[0].place, hint)


def endless_tables(equations: RestEquations, means: Array) -> list[Problem]:
    """Those whose last values make a measure infinite that some flow uses. `means` is κ(0) by unknown."""
    scenario, is_endless, found = equations.system.scenario, np.isinf(means) & equations.uses.any(axis=0), []
    for cohort, _, measures, _ in equations.sites.values():
        if weights := [
            x for x, endless in zip(cohort.weights, is_endless[measures], strict=False) if endless
        ]:
            found += [item for item in held_tables(scenario, weights, AGE) if item[1].y[-1]]
            found += [item for item in held_tables(scenario, [cohort.hazard], AGE) if not item[1].y[-1]]
    return list(dict.fromkeys(held_end(*item) for item in found))
