"""The model at rest, in the unknowns x = (u, B, z), term by term with exact derivatives.

    0 = F(x)        0 = G(x) − B        0 = κ(0) B − z

Equation k belongs to unknown k. `layout` numbers them.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from agesim import limits
from agesim.analysis.equilibrium.accuracy import STATE_ERROR
from agesim.analysis.equilibrium.cohort import Totals
from agesim.analysis.equilibrium.layout import Layout, Site
from agesim.analysis.equilibrium.points import Divided, Formulas, Points
from agesim.analysis.equilibrium.slopes import Slopes
from agesim.analysis.equilibrium.term_sums import TermSums
from agesim.errors import InputError
from agesim.formula.groups import Indexed
from agesim.formula.traversal import walk
from agesim.formula.tree import Op
from agesim.model.renewal import build_system
from agesim.model.symbols import uses_state
from agesim.model.system import System
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import binned, times
from agesim.numerics.graphs import marked
from agesim.numerics.sparse import Sparse, full_block, places_in
from agesim.solver.case import Case
from agesim.solver.workspace import Workspace

if TYPE_CHECKING:
    from agesim.analysis.equilibrium.clock_site import ClockBalance, ClockSite

NEARLY_ZERO = 2.0**-400  # far below any count, though its square does not underflow
_JUMPS = (Op.LESS, Op.LESS_EQUAL, Op.FLOOR)
_MOST_ON_CLOCKS = 64  # points at once, since the functions of age are kept for each
_MOST_VALUES = 2**21  # of all points in memory at once


class Local(NamedTuple):
    """The formulas at one state for each point."""

    amounts: Array  # by term
    signals: Array
    slopes: Array  # by entry of `RestEquations.formulas`, whose rows are the terms and then the signals


class Rest(NamedTuple):
    """The equations at one state for each point."""

    residual: Array
    of_sites: list[Sparse]  # the Jacobian is these plus the slopes of the terms
    local: Local
    means: Array  # κ(0) by unknown; 1 for those that are no measure
    by_divisor: Array  # the residual's slope, as far as clocks make it


class RestEquations(Layout):
    """Get them by `rest_equations`."""

    def __init__(self, workspace: Workspace, in_time: System) -> None:
        scenario = replace(in_time.scenario, events=())  # they have no place at rest
        super().__init__(build_system(scenario, all_amounts=True))
        self.workspace, self.term_count = workspace, len(self.kinds)
        formulas = [*(Indexed(item.amount, item.axes) for item in self.arrivals), *self.signals]
        self.formulas = Slopes(self.system, formulas, self.unknowns)
        self.is_used = marked(self.formulas.columns, self.size)  # by unknown
        self.users: Indices = np.append(self.sources, self.signal_owners)  # by row of the formulas
        self._of_signals = np.flatnonzero(self.formulas.rows >= self.term_count)
        self._sites: dict[bytes, list[Site]] = {}
        self.net = TermSums(self, self.formulas, np.ones(self.term_count, bool).tobytes(), with_losses=True)
        self.jumps = [x for x in walk(item.node for item in formulas) if x.op in _JUMPS and uses_state(x)]

    def chunks(self, count: int) -> list[Indices]:
        """So many points, in parts that fit in memory."""
        each = max(min(self.size, limits.DENSE_UNKNOWNS) ** 2, len(self.formulas.rows))
        parts = 1 + count * each // _MOST_VALUES + count // _MOST_ON_CLOCKS * bool(self.clocks)
        return np.array_split(np.arange(count), max(1, min(count, parts)))

    def local(self, points: Points, x: Array) -> Local:
        values = _or_limits(self.formulas.with_slopes, points, x)
        terms, last = self.term_count, self.formulas.count
        return Local(values[:, :terms], values[:, terms:last], values[:, last:])

    def amounts(self, points: Points, x: Array) -> Array:
        return _or_limits(self.formulas.values, points, x)[:, : self.term_count]

    def signal_values(self, points: Points, x: Array) -> Array:
        return _or_limits(self.formulas.values, points, x)[:, self.term_count :] if self.signals else x[:, :0]

    def signal_slopes(self, slopes: Array) -> Sparse:
        """By signal and unknown, from the entries."""
        own, shape = self._of_signals, (len(self.signal_owners), self.size)
        rows = self.formulas.rows[own] - self.term_count
        return Sparse(rows, self.formulas.columns[own], slopes[:, own], shape)

    def through_signals(self, site: Site, by_signal: Array, slopes: Array) -> Sparse:
        """The slopes of measures by unknown, from those by point, cell, measure and signal."""
        signals = self.signal_slopes(slopes)
        places = places_in(site.signals.ravel(), signals.shape[0])[signals.rows]
        own = np.flatnonzero(places < site.signals.size)
        cells, kinds = np.divmod(places[own], site.signals.shape[1])
        values = times(by_signal.swapaxes(2, 3)[:, cells, kinds], signals.values[:, own, None])
        rows, columns = site.measures[cells].ravel(), np.repeat(signals.columns[own], site.measures.shape[1])
        return Sparse(rows, columns, values.reshape(len(slopes), len(columns)), (self.size, self.size))

    def totals(self, site: Site, points: Points, signals: Array) -> Totals:
        return site.cohort.totals(points, self.keys(site, points, signals))

    def keys(self, site: Site, points: Points, signals: Array) -> Array:
        """By point and cell of the site."""
        return site.cohort.keys(points, site.members, signals[:, site.signals])

    def means(self, points: Points, signals: Array, among: Flags) -> Array:
        """κ(0) by unknown, for the compartments `among`, which may be by point; 1 for all other unknowns.

        On a clock they only tell what is zero or infinite, and give a first guess.
        """
        means, among = np.ones((len(points), self.size)), np.atleast_2d(among)
        for site in self.sites_among(np.asarray(among.any(axis=0))):
            means[:, site.measures] = self.totals(site, points, signals).values
        for clock in self.clocks:
            means[:, clock.measures] = clock.means(
                points, signals, np.broadcast_to(among, (len(points), among.shape[1]))
            )
        return means

    def rest(self, points: Points, x: Array, among: Flags, divided: Divided | None = None) -> Rest:
        """Only the equations of the compartments `among` are complete. Only clocks heed `divided`."""
        local, means = self.local(points, x), np.ones_like(x)
        residual, parts = self.net.amounts(local.amounts), []
        for site in self.sites_among(among):
            totals = self.totals(site, points, local.signals)
            means[:, site.measures] = totals.values
            parts.append(_balance_measures(site, totals, x, residual))
            if site.cohort.signals:
                slopes = np.where(np.isinf(totals.values)[..., None], 0, totals.slopes)
                by_signal = times(x[:, site.inflows, None, None], slopes)
                parts.append(self.through_signals(site, by_signal, local.slopes))
        by_divisor = np.zeros_like(x)
        for clock in self.clocks:
            balance = clock.balance(points, x, local.signals, among, divided)
            means[:, clock.measures] = np.where(balance.is_endless, np.inf, 1.0)
            by_divisor[:, clock.measures] = balance.by_divisor
            parts += self._balance_clock(clock, balance, x, residual, local.slopes)
        return Rest(residual, parts, local, means, by_divisor)

    def _balance_clock(
        self, clock: "ClockSite", balance: "ClockBalance", x: Array, residual: Array, slopes: Array
    ) -> list[Sparse]:
        """As `_balance_measures` does. Of a measure that is endless, the equation gives how fast it grows."""
        measures, shape = clock.measures, (self.size, self.size)
        residual[:, clock.inflows] -= x[:, clock.inflows]
        residual[:, measures] = balance.values - np.where(balance.is_endless, 0.0, x[:, measures])
        own = np.append(clock.inflows, measures)
        diagonal = np.hstack([np.full((len(x), len(clock.inflows)), -1.0), balance.is_endless - 1.0])
        signals = clock.signals[: balance.by_signal.shape[2]]
        by_signal = full_block(measures, signals, balance.by_signal, (self.size, len(self.signal_owners)))
        return [
            Sparse(own, own, diagonal, shape),
            full_block(measures, clock.inflows, balance.by_inflow, shape),
            by_signal.chained(self.signal_slopes(slopes)),
        ]

    def sites_among(self, among: Flags) -> list[Site]:
        if (key := among.tobytes()) not in self._sites:
            self._sites[key] = [
                site.only(among[site.cells]) for site in self.sites if among[site.cells].any()
            ]
        return self._sites[key]

    def used_by(self, rows: Flags) -> Flags:
        """By unknown, whether some of the terms and signals use it."""
        return marked(self.formulas.columns[rows[self.formulas.rows]], self.size)

    def filled_by(self, terms: Flags) -> Flags:
        """By point and compartment, whether one of these terms leads into it."""
        return binned(self.targets % (self.cell_count + 1), terms, self.cell_count + 1)[:, :-1] > 0

    def check_guards(self, points: Points, x: Array, where: str) -> None:
        """Fails the points at which a rate is negative by more than a nudge of the state explains."""
        for clock in self.clocks:
            clock.check_guards(points, x, self.signal_values(points, x), where)
        values = self._guards(points, x)
        if (values >= 0).all():
            return
        values = np.where(np.isnan(values), self._guards(points, np.where(x == 0, NEARLY_ZERO, x)), values)
        slack = np.abs(self._guards(points, x * (1 + STATE_ERROR * np.cos(np.arange(self.size)))) - values)
        is_negative = values + np.nan_to_num(slack) < 0
        for guard, span in zip(self.system.guards, self._guards.spans, strict=True):
            for row in np.flatnonzero(is_negative[:, span].any(axis=1)):
                cell = int(is_negative[row, span].argmax())
                value = f"{values[row, span][cell]:.6g}"
                value += self.system.scenario.for_cell(guard.value.axes, cell)
                points.fail(row, InputError(f"{guard.fault} at {where}: it is {value}", place=guard.place))

    @cached_property
    def sides(self) -> Formulas:
        """Of the thresholds at which a rate may jump. A `floor` has too many to tell apart."""
        thresholds = [node for node in self.jumps if node.op is not Op.FLOOR and not node.uses_kind("bound")]
        return Formulas(self.system, thresholds, self.unknowns)

    @cached_property
    def _guards(self) -> Formulas:
        return Formulas(self.system, [guard.value for guard in self.system.guards], self.unknowns)


def rest_equations(case: Case) -> RestEquations:
    return case.workspace.part(RestEquations, case.workspace, case.system)


def _or_limits(formulas: Callable[[Points, Array], Array], points: Points, x: Array) -> Array:
    """Where empty compartments give 0/0, the limit from above is taken."""
    values = formulas(points, x)
    if (undefined := np.isnan(values).any(axis=1) & (x == 0).any(axis=1)).any():
        nearby = formulas(points[undefined], np.where(x == 0, NEARLY_ZERO, x)[undefined])
        nearby[np.abs(nearby) < NEARLY_ZERO**0.5] = 0.0
        values[undefined] = np.where(np.isnan(values[undefined]), nearby, values[undefined])
    return values


def _balance_measures(site: Site, totals: Totals, x: Array, residual: Array) -> Sparse:
    """Completes the residuals of a site, and gives their slopes while the signals hold still.

    Where some never leave, κ(0) is infinite. The head count's equation then gives the rate at which they
    pile up, and other such measures weigh them as infinitely old.
    """
    inflows, measures = site.inflows[:, None], site.measures
    columns = [inflows.repeat(measures.shape[1], axis=1), measures]
    slopes = [totals.values, np.full_like(totals.values, -1.0)]
    residual[:, site.inflows] -= x[:, site.inflows]
    residual[:, measures] = totals.values * x[:, inflows] - x[:, measures]
    if (endless := np.isinf(totals.values)).any():
        is_head, heads = np.arange(measures.shape[1]) == 0, measures[:, :1]
        weights = np.where(endless & endless[..., :1] & ~is_head, totals.limits / totals.limits[..., :1], 0.0)
        piling = np.where(is_head, totals.limits * x[:, inflows], weights * x[:, heads] - x[:, measures])
        residual[:, measures] = np.where(endless, piling, residual[:, measures])
        slopes = [
            np.where(endless, np.where(is_head, totals.limits, 0.0), slopes[0]),
            np.where(endless & is_head, 0.0, -1.0),
            weights,
        ]
        columns.append(heads.repeat(measures.shape[1], axis=1))
    values = [np.full((len(x), len(inflows)), -1.0)]
    values += [item.reshape(len(x), measures.size) for item in slopes]
    rows = np.concatenate([inflows, *[measures] * len(columns)], axis=None)
    return Sparse(rows, np.concatenate([inflows, *columns], axis=None), np.hstack(values), (x.shape[1],) * 2)
