"""The model at rest, in the unknowns x = (u, B, z), term by term with exact derivatives.

    0 = F(x)        0 = G(x) − B        0 = κ(0) B − z

Equation k belongs to unknown k. A term is what one flow brings to one target.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agesim.analysis.equilibrium.accuracy import STATE_ERROR
from agesim.analysis.equilibrium.cohort import Cohort
from agesim.analysis.equilibrium.points import Formulas, Points
from agesim.errors import InputError, Place
from agesim.formula import derivative
from agesim.formula.traversal import walk
from agesim.formula.tree import Node, Op
from agesim.model.renewal import build_system
from agesim.model.symbols import inflow, uses_state
from agesim.model.system import Aged, System
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import Sums, indices, product, times
from agesim.scenario.checked import count
from agesim.solver.case import Case
from agesim.solver.workspace import Workspace

OUTSIDE = -1
NEARLY_ZERO = 2.0**-400  # far below any count, though its square does not underflow
_JUMPS = (Op.LESS, Op.LESS_EQUAL, Op.FLOOR)
_HEADROOM = 2**12  # so many terms add up exactly, once rounded to this multiple of the largest


class Term(NamedTuple):
    place: Place
    source: int  # a compartment, or OUTSIDE
    target: int
    amount: Node
    pathway: str | None  # None unless it brings new infections


class Local(NamedTuple):
    """The formulas at one state for each point."""

    amounts: Array  # by term
    signals: Array
    slopes: Array  # by entry of `RestEquations.entries`
    signal_slopes: Array  # by signal and unknown


class Rest(NamedTuple):
    """The equations at one state for each point."""

    residual: Array
    jacobian: Array
    local: Local
    means: Array  # κ(0) by unknown; 1 for those that are no measure


class Site(NamedTuple):
    """Where an aged compartment's unknowns and signals are. The first measure is its head count."""

    cohort: Cohort
    inflow: int
    measures: slice
    signals: slice


class RestEquations:
    """Get them by `rest_equations`."""

    def __init__(self, workspace: Workspace, in_time: System) -> None:
        scenario = replace(in_time.scenario, events=())  # they have no place at rest
        self.system = build_system(scenario, all_amounts=True)
        self.workspace, self.names = workspace, list(scenario.compartments)
        self.infected: Flags = np.array([item.infected for item in scenario.compartments.values()], bool)
        self.terms = self._terms()
        self.sources = indices(term.source for term in self.terms)
        self.targets = indices(term.target for term in self.terms)
        self.unknowns: list[Node] = []
        self.signals: list[Node] = []
        self.sites: dict[int, Site] = {}
        owners: list[int] = []
        for k, name in enumerate(self.names):
            self._add_unknowns(k, name)
            owners += [k] * (len(self.unknowns) - len(owners))
        self.size, self.owners = len(owners), indices(owners)
        self.is_aged: Flags = np.isin(np.arange(len(self.names)), list(self.sites))
        self.leads: Indices = np.searchsorted(self.owners, np.arange(len(self.names)))  # u or B
        self.heads: Indices = self.leads + self.is_aged  # the head counts
        self.signal_owners = indices(k for k, site in self.sites.items() for _ in site.cohort.signals)
        amounts = [term.amount for term in self.terms]
        uses = [[node.uses(x) for x in self.unknowns] for node in amounts + self.signals]
        self.uses: Flags = np.array(uses, bool).reshape(-1, self.size)
        self.entries = derivative.jacobian(amounts, self.unknowns)
        of_signals = derivative.jacobian(self.signals, self.unknowns)
        self._signal_entries = indices(k * self.size + j for k, j in of_signals)
        formulas = [*amounts, *self.signals, *self.entries.values(), *of_signals.values()]
        self.formulas = Formulas(self.system, formulas, self.unknowns)
        self.net = TermSums(self, np.ones(len(amounts), bool).tobytes(), with_losses=True)
        self.jumps = [
            node for node in walk([*amounts, *self.signals]) if node.op in _JUMPS and uses_state(node)
        ]
        self.is_new: Flags = np.array([term.pathway is not None for term in self.terms], bool)

    def local(self, points: Points, x: Array) -> Local:
        """Where empty compartments give 0/0, the limit from above is taken."""
        values = self.formulas(points, x)
        if (undefined := np.isnan(values).any(axis=1) & (x == 0).any(axis=1)).any():
            nearby = self.formulas(points[undefined], np.where(x == 0, NEARLY_ZERO, x)[undefined])
            nearby[np.abs(nearby) < NEARLY_ZERO**0.5] = 0.0
            values[undefined] = np.where(np.isnan(values[undefined]), nearby, values[undefined])
        terms, signals = len(self.terms), len(self.signals)
        last = terms + signals + len(self.entries)
        signal_slopes = np.zeros((len(x), signals * self.size))
        signal_slopes[:, self._signal_entries] = values[:, last:]
        amounts, slopes = values[:, :terms], values[:, terms + signals : last]
        by_signal = signal_slopes.reshape(len(x), signals, self.size)
        return Local(amounts, values[:, terms : terms + signals], slopes, by_signal)

    def means(self, points: Points, signals: Array, among: Flags) -> Array:
        """κ(0) by unknown, for the compartments `among`; 1 for all other unknowns."""
        means = np.ones((len(points), self.size))
        for site in self.sites_among(among):
            means[:, site.measures] = site.cohort.totals(points, signals[:, site.signals]).values
        return means

    def rest(self, points: Points, x: Array, among: Flags) -> Rest:
        """Only the equations of the compartments `among` are complete.

        Where some never leave, κ(0) is infinite. The head count's equation then gives the rate at which
        they pile up, and other such measures weigh them as infinitely old.
        """
        local = self.local(points, x)
        residual, jacobian = self.net.amounts(local.amounts), self.net.slopes(local.slopes)
        means = np.ones_like(x)
        for cohort, lead, measures, signals in self.sites_among(among):
            totals = cohort.totals(points, local.signals[:, signals])
            own, endless = np.arange(measures.start, measures.stop), np.isinf(totals.values)
            means[:, measures], entering = totals.values, x[:, lead, None]
            residual[:, lead] -= x[:, lead]
            jacobian[:, lead, lead] -= 1
            if cohort.signals:
                slopes = times(entering[..., None], np.where(endless[..., None], 0, totals.slopes))
                jacobian[:, measures] = product(slopes, local.signal_slopes[:, signals])
            residual[:, measures] = totals.values * entering - x[:, measures]
            jacobian[:, measures, lead] += totals.values
            jacobian[:, own, own] -= 1
            for row in np.flatnonzero(endless.any(axis=1)):
                _pile_up(x[row], totals.limits[row], endless[row], lead, residual[row], jacobian[row])
        return Rest(residual, jacobian, local, means)

    def sites_among(self, among: Flags) -> list[Site]:
        return [site for k, site in self.sites.items() if among[k]]

    def check_guards(self, points: Points, x: Array, where: str) -> None:
        """Fails the points at which a rate is negative by more than a nudge of the state explains."""
        guards = self.system.guards
        values = self._guards(points, x)
        if (values >= 0).all():
            return
        values = np.where(np.isnan(values), self._guards(points, np.where(x == 0, NEARLY_ZERO, x)), values)
        slack = np.abs(self._guards(points, x * (1 + STATE_ERROR * np.cos(np.arange(self.size)))) - values)
        for row, k in np.argwhere(values + np.nan_to_num(slack) < 0):
            message = f"{guards[k].fault} at {where}: it is {values[row, k]:.6g}"
            points.fail(row, InputError(message, place=guards[k].place))

    @cached_property
    def sides(self) -> Formulas:
        """Of the thresholds at which a rate may jump. A `floor` has too many to tell apart."""
        thresholds = [node for node in self.jumps if node.op is not Op.FLOOR and not node.uses_kind("bound")]
        return Formulas(self.system, thresholds, self.unknowns)

    @cached_property
    def _guards(self) -> Formulas:
        return Formulas(self.system, [guard.value for guard in self.system.guards], self.unknowns)

    def _terms(self) -> list[Term]:
        number = {None: OUTSIDE} | {name: k for k, name in enumerate(self.names)}
        return [
            Term(row.place, number[row.source], number[target], amount, row.pathways.get(target or ""))
            for row, whole, arrivals in self.system.transfers
            for target, amount in ([(x.compartment, y) for x, y in arrivals.items()] or [(None, whole)])
        ]

    def _add_unknowns(self, number: int, name: str) -> None:
        if name not in self.system.aged:
            self.unknowns.append(count(name))
            return
        cohort = Cohort(self.system, self._for_flows(self.system.aged[name]))
        lead, first = len(self.unknowns), len(self.signals)
        self.unknowns += [inflow(name), *cohort.measures]
        self.signals += cohort.signals
        measures, signals = slice(lead + 1, len(self.unknowns)), slice(first, len(self.signals))
        self.sites[number] = Site(cohort, lead, measures, signals)

    @cached_property
    def _needed(self) -> frozenset[object]:
        """The symbols that flows use. An integral that only an output uses may well diverge at rest."""
        nodes = [term.amount for term in self.terms] + [guard.value for guard in self.system.guards]
        for aged in self.system.aged.values():
            nodes += [count(aged.name), *aged.varying_formulas]
        return frozenset().union(*(node.symbols for node in nodes))

    def _for_flows(self, aged: Aged) -> Aged:
        integrals = tuple(item for item in aged.integrals if item.symbol.label in self._needed)
        delays = tuple(item for item in aged.delays if item.symbol.label in self._needed)
        return replace(aged, integrals=integrals, delays=delays)


def rest_equations(case: Case) -> RestEquations:
    return case.workspace.part(RestEquations, case.workspace, case.system)


class TermSums:
    """Adds up by equation what the chosen terms bring, and perhaps what all terms take away.

    An aged source loses through its kernels, not here. `chosen` holds a flag for each term.
    """

    def __init__(self, equations: RestEquations, chosen: bytes, with_losses: bool) -> None:
        self._size = size = equations.size
        postings: list[list[tuple[int, float]]] = [[] for _ in equations.terms]
        for k, term in enumerate(equations.terms):
            if chosen[k] and term.target != OUTSIDE:
                postings[k].append((equations.leads[term.target], 1.0))
            if with_losses and term.source != OUTSIDE and not equations.is_aged[term.source]:
                postings[k].append((equations.leads[term.source], -1.0))
        self._amounts = Sums([(row, k, sign) for k, own in enumerate(postings) for row, sign in own], size)
        entries = enumerate(equations.entries)
        slopes = [(row * size + j, n, sign) for n, (k, j) in entries for row, sign in postings[k]]
        self._slopes = Sums(slopes, size**2)

    def amounts(self, amounts: Array) -> Array:
        """The leading digits are added apart, and exactly, so that a fast exchange hides no slow flow."""
        largest = np.abs(amounts).max(axis=1, keepdims=True, where=np.isfinite(amounts), initial=0.0)
        coarse = _HEADROOM * largest
        leading = (amounts + coarse) - coarse
        return self._amounts(leading) + self._amounts(amounts - leading)

    def slopes(self, slopes: Array) -> Array:
        return self._slopes(slopes).reshape(-1, self._size, self._size)


def _pile_up(x: Array, limits: Array, endless: Flags, lead: int, residual: Array, jacobian: Array) -> None:
    head = lead + 1
    for k in np.flatnonzero(endless).tolist():
        jacobian[head + k] = 0.0
        if k == 0:
            residual[head], jacobian[head, lead] = limits[0] * x[lead], limits[0]
        else:
            weight = limits[k] / limits[0] if endless[0] else 0.0
            residual[head + k] = weight * x[head] - x[head + k]
            jacobian[head + k, [head, head + k]] = weight, -1.0
