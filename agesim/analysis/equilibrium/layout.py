"""Numbers the cells, the unknowns and the terms of a model at rest.

Each cell of a compartment counts as a compartment of its own. A term is what one cell of a flow brings to
one target. The unknowns are x = (u, B, z), array after array.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from agesim import limits
from agesim.analysis.equilibrium.cohort import Cohort
from agesim.analysis.equilibrium.size import require_at_most
from agesim.errors import Place
from agesim.formula.evaluate import cell_numbers
from agesim.formula.groups import Indexed, cells_of, element, shape_of
from agesim.formula.tree import Axes, Node, array_of, symbol
from agesim.model.clock import WEIGHT, Clock
from agesim.model.symbols import MEASURE, inflow
from agesim.model.system import Aged, System
from agesim.model.transitions import Target, Transition
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import indices
from agesim.numerics.graphs import marked
from agesim.numerics.sparse import places_in
from agesim.scenario.checked import Compartment, count

if TYPE_CHECKING:
    from agesim.analysis.equilibrium.clock_site import ClockSite

OUTSIDE = -1


class Arrival(NamedTuple):
    """The terms of one flow and one of its targets."""

    place: Place
    amount: Node
    axes: Axes
    pathway: str | None  # None unless it brings new infections
    source: Target | None
    target: Target | None
    transition: Transition

    @property
    def keeps_age(self) -> bool:
        return self.target in self.transition.keeping


class Site(NamedTuple):
    """Where the unknowns and signals of some cells of an aged compartment are, by cell."""

    cohort: Cohort
    members: Indices  # within the compartment
    cells: Indices
    inflows: Indices
    measures: Indices  # by cell and measure. The first is the head count
    signals: Indices  # by cell and signal

    def only(self, chosen: Flags | Indices) -> "Site":
        return Site(self.cohort, *(part[chosen] for part in self[1:]))


class Layout:
    def __init__(self, system: System) -> None:
        self.system, compartments = system, system.scenario.compartments
        sizes = [cells_of(item.axes) for item in compartments.values()]
        require_at_most(system, sum(sizes), limits.CELLS_AT_REST, "cells in its compartments")
        self.cell_count = sum(sizes)
        self.compartments = [item for item in compartments.values() for _ in range(cells_of(item.axes))]
        numbers = np.split(np.arange(self.cell_count), np.cumsum(sizes)[:-1])
        self.cells = dict(zip(compartments, numbers, strict=True))
        self.group_counts: Indices = np.repeat(sizes, sizes)  # by cell, those of its compartment
        self.infected: Flags = np.repeat([item.infected for item in compartments.values()], sizes)
        self.is_aged: Flags = np.repeat([item.aged for item in compartments.values()], sizes)

        self.arrivals = list(self._arrivals())
        terms = [cells_of(item.axes) for item in self.arrivals]
        require_at_most(system, sum(terms), limits.FLOW_CELLS_AT_REST, "cells in its flows")
        self.kinds: Indices = np.repeat(np.arange(len(terms)), indices(terms))  # by term, its `Arrival`
        self.sources = _joined([self._cells_at(item.source, item.axes) for item in self.arrivals])
        self.targets = _joined([self._cells_at(item.target, item.axes) for item in self.arrivals])
        self.is_new: Flags = np.array([item.pathway is not None for item in self.arrivals], bool)[self.kinds]

        self.keeps_age: Flags = np.array([item.keeps_age for item in self.arrivals], bool)[self.kinds]
        self.unknowns: dict[Node, str] = {}  # whole arrays, with their compartments
        self.signals: list[Indexed] = []
        self.sites: list[Site] = []
        self.owners, self.signal_owners, self.leads = indices([]), indices([]), indices([])  # leads: u or B
        for item in compartments.values():
            self._add_unknowns(item)
        self.heads: Indices = self.leads + self.is_aged * self.group_counts  # the head counts
        self.clocks = [self._add_clock(clock) for clock in system.clocks]
        self.size = len(self.owners)
        self.is_on_clock: Flags = marked(_joined([site.cells for site in self.clocks]), self.cell_count)

    @cached_property
    def names(self) -> list[str]:
        """By cell."""
        return [cell for name in self.cells for cell in self.system.scenario.cell_names(name)]

    def arrival_of(self, term: int | np.intp) -> Arrival:
        return self.arrivals[int(self.kinds[term])]

    def for_cell(self, term: int | np.intp) -> str:
        """Words that name the groups of a term, if it has any."""
        cell = int(term - np.searchsorted(self.kinds, self.kinds[term]))
        return self.system.scenario.for_cell(self.arrival_of(term).axes, cell)

    def shaped(self, name: str, by_cell: Array) -> Array:
        """A compartment's part of values whose last axis is by cell."""
        shape = shape_of(self.system.scenario.axes_of(name))
        return by_cell[..., self.cells[name]].reshape((*by_cell.shape[:-1], *shape))

    def _arrivals(self) -> Iterator[Arrival]:
        for row, whole, arrivals in self.system.transfers:
            source = None if row.source is None else Target(row.source, row.groups.origin)
            for target, amount in arrivals.items() or [(None, whole)]:
                pathway = row.pathways.get(target.compartment) if target else None
                yield Arrival(row.place, amount, row.groups.axes, pathway, source, target, row)

    def _cells_at(self, end: Target | None, over: Axes) -> Indices:
        """Where a flow does not exist, its end is any cell, and its amount is zero."""
        if end is None:
            return np.full(cells_of(over), OUTSIDE)
        axes = self.system.scenario.axes_of(end.compartment)
        return self.cells[end.compartment][cell_numbers(axes, end.positions, over)]

    def _add_unknowns(self, compartment: Compartment) -> None:
        name, axes, cells = compartment.name, compartment.axes, self.cells[compartment.name]
        members, symbols = np.arange(len(cells)), [count(name)]
        leads = len(self.owners) + members
        if compartment.aged and self.system.aged[name].is_on_clock:
            symbols = [inflow(name), count(name)]
        elif compartment.aged:
            cohort = Cohort(self.system, self._for_flows(self.system.aged[name]))
            symbols = [inflow(name), *cohort.measures]
            measures = leads[:, None] + len(cells) * np.arange(1, len(symbols))
            signals = len(self.signal_owners) + members[:, None] + len(cells) * np.arange(len(cohort.signals))
            self.sites.append(Site(cohort, members, cells, leads, measures, signals))
            self.signals += [Indexed(signal, axes) for signal in cohort.signals]
            self.signal_owners = _joined([self.signal_owners, *[cells] * len(cohort.signals)])
        self.unknowns |= {element(item, axes): name for item in symbols}
        self.leads = _joined([self.leads, leads])
        self.owners = _joined([self.owners, *[cells] * len(symbols)])

    def _add_clock(self, clock: Clock) -> "ClockSite":
        """After the head counts, its measures follow all other unknowns."""
        from agesim.analysis.equilibrium.clock_site import ClockSite, WeightRows

        cells = _joined([self.cells[name] for name in clock.names])
        site, first = ClockSite(self.system, clock, cells, self.leads[cells]), len(self.owners)
        further = [(item.symbol, item.axes, item.owner) for item in clock.tallies[len(clock.members) :]]
        amplitudes = [(symbol(MEASURE, ("amplitude", k)), x.axes, x.owner) for k, x in clock.fields.items()]
        for name, axes, owner in further + amplitudes:
            self.unknowns[element(name, axes)] = owner.compartment
            self.owners = _joined([self.owners, self._cells_at(owner, axes)])
        site.measures = np.append(self.heads[cells], np.arange(first, len(self.owners)))
        row, signals = len(cells), []
        for node in clock.signal_families:
            rows, row = row + np.arange(cells_of(node.axes)), row + cells_of(node.axes)
            if not node.uses_kind(WEIGHT):
                site.signal_rows = np.append(site.signal_rows, rows)
                signals.append(Indexed(node, node.axes))
                continue
            transition, target = array_of(node).label[1]
            own = self._cells_at(Target(target.compartment, node.args[1:]), node.axes)
            if transition is None:
                site.discount_rows = np.append(site.discount_rows, rows)
                site.discounted = np.append(site.discounted, own)
                continue
            (kind,) = (
                k for k, x in enumerate(self.arrivals) if x.transition is transition and x.target == target
            )
            terms = np.flatnonzero(self.kinds == kind)
            site.weights.append(
                WeightRows(rows, own, terms, rows[places_in(own, self.cell_count)[self.targets[terms]]])
            )
        # The amplitudes are inputs too. And a head count stands for a density that others' rates use.
        signals += [Indexed(element(name, axes), axes) for name, axes, _ in amplitudes]
        signals += [
            Indexed(element(count(x.name), x.axes), x.axes) for x in clock.members if clock.is_read(x.name)
        ]
        site.signals = len(self.signal_owners) + np.arange(sum(cells_of(item.axes) for item in signals))
        self.signals += signals
        self.signal_owners = _joined(
            [self.signal_owners, np.full(len(site.signals), cells[self.infected[cells].argmin()])]
        )
        return site

    @cached_property
    def _needed(self) -> frozenset[object]:
        """The symbols that flows use. An integral that only an output uses may well diverge at rest."""
        nodes = [item.amount for item in self.arrivals] + [guard.value for guard in self.system.guards]
        nodes += [node for clock in self.system.clocks for node in clock.signals]
        for aged in self.system.aged.values():
            nodes += [count(aged.name), *aged.varying_formulas]
        return frozenset().union(*(node.symbols for node in nodes))

    def _for_flows(self, aged: Aged) -> Aged:
        integrals = tuple(item for item in aged.integrals if item.symbol.label in self._needed)
        delays = tuple(item for item in aged.delays if item.symbol.label in self._needed)
        return replace(aged, integrals=integrals, delays=delays)


def _joined(parts: list[Indices]) -> Indices:
    return np.concatenate([indices([]), *parts])


def at_ends(flags: Flags, ends: Indices) -> Flags:
    """Flags by cell, at the sources or the targets of terms; False for OUTSIDE."""
    return np.append(flags, False)[ends]
