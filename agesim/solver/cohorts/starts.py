"""Who is on a clock at t = 0, other than in point masses."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from agesim.ages.initial_data import InitialCohorts, InitialData, checked_factors, factor_and_shape
from agesim.ages.rates import hazard_rates
from agesim.formula.evaluate import cell_numbers
from agesim.formula.groups import Indexed, in_order
from agesim.formula.separate import summands
from agesim.formula.traversal import substitute
from agesim.formula.tree import INFINITY, ONE, ZERO, Node, total
from agesim.model.clock import Clock
from agesim.model.system import System
from agesim.numerics.aliases import Array, Indices
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import (
    AGE,
    COUNT,
    DENSITY,
    TIME,
    Among,
    Flow,
    Formula,
    Scenario,
    Share,
    parameter,
)
from agesim.solver.cohorts.snapshot import Snapshot, nodes_of, summed_densities

PAST = parameter("length of the past")  # no scenario can have this one


class ClockStarts:
    """A start that is a function of age times a factor for the group is fitted once."""

    def __init__(self, clock: Clock, system: System) -> None:
        self._scenario, self._data = system.scenario, {}
        self._closing = Routine([[Indexed(item.longest_stay, item.axes) for item in clock.members]])
        for item in clock.members:
            aged, start = system.aged[item.name], system.starts[item.name]
            if given := item.compartment.initial_density:
                aged = replace(aged, hazard=ZERO, longest_stay=INFINITY)
            elif (given := item.compartment.history) and not aged.is_on_clock:  # its survival thins it
                start = start * substitute(aged.stay, {AGE: -TIME})
            else:
                continue
            factor, shape = factor_and_shape(start)
            rates = hazard_rates(replace(aged, stay=ONE))
            thinning = aged.thinned(ONE, ZERO) if item.compartment.history else ONE
            axes = in_order(
                x for node in (shape, thinning, aged.hazard, aged.longest_stay) for x in node.axes
            )
            factors = Routine([[Indexed(factor, item.axes)]])
            self._data[item] = rates, InitialData(rates, shape, given), axes, factors

    def densities(
        self,
        bindings: Bindings,
        cells: Mapping[str, Indices],
        tolerance: float,
        sliver: float,
        past: Snapshot | None,
    ) -> Snapshot:
        count = sum(map(len, cells.values()))
        parts = [(np.arange(count), past.edges, past.coefficients)] if past else []
        for item, (rates, data, axes, routine) in self._data.items():
            factors = checked_factors(routine, bindings, item.compartment, self._scenario)
            shapes = cell_numbers(axes, axes, item.axes)
            for k, own in enumerate(bindings.in_cells(axes)):
                own.cell = {**dict.fromkeys(item.axes, 0), **own.cell}  # a history asks for a member
                longest, fitted = rates.delays(own).longest_stay, InitialCohorts(data.fitter.new_panels())
                data.fit(own, longest, tolerance, sliver, fitted)
                panels, scale = fitted.panels, factors[shapes == k, None]
                edges, shape = panels.edges[: panels.count + 1], panels.coefficients[: panels.count, :1]
                parts.append((cells[item.name][shapes == k], edges, shape * scale))
        return summed_densities(count, parts).cut_at(np.array(self._closing.constants(bindings)))


def overdue_counts(start: Snapshot, closing: Array) -> Array:
    """By cell, how many are past the age at which its stay ends. The start is cut at those."""
    nodes, weights = nodes_of(start.edges)
    is_past = nodes[:, None] > closing[:, None]
    return np.asarray(np.einsum("pcn,pn->c", start.at_nodes(start.edges) * is_past, weights))


def past_of(scenario: Scenario, clock: Clock) -> Scenario | None:
    """The histories as inflows, from PAST before t = 0, with the moves that do not depend on the state."""

    def earlier(formula: Formula) -> Formula:
        return replace(formula, node=substitute(formula.node, {TIME: TIME - PAST}))

    def is_known(node: Node) -> bool:
        return not node.uses_kind(COUNT, DENSITY)

    flows = []
    for item in (member.compartment for member in clock.members):
        if item.history:
            whole = Share(item.name, replace(item.history, node=ONE), item.axes)
            law = None, earlier(item.history), None, None, None
            flows.append(Flow(None, None, (whole,), *law, item.place, Among(item.axes)))
    if not flows:
        return None
    for flow in (flow for flow in scenario.flows if flow.source in clock.names):
        rate = flow.rate and earlier(
            replace(flow.rate, node=total(filter(is_known, summands(flow.rate.node))))
        )
        at_age = flow.at_age and replace(flow.at_age, fraction=earlier(flow.at_age.fraction))
        shares = tuple(replace(share, fraction=earlier(share.fraction)) for share in flow.shares)
        if all(is_known(x.fraction.node) for x in shares) and (not at_age or is_known(at_age.fraction.node)):
            flows.append(replace(flow, name=None, rate=rate, at_age=at_age, shares=shares))
    compartments = {
        name: replace(item, initial=None, initial_density=None, history=None)
        for name, item in scenario.compartments.items()
    }
    return replace(scenario, compartments=compartments, flows=tuple(flows), events=(), outputs={})
