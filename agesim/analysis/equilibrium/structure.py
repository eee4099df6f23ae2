"""What the flows imply before anything is solved: who drains away, who piles up, which totals are kept.

A parameter may switch a flow off, and births may balance deaths, so the flows are probed at a few states
of very different sizes. Points with the same findings share one structure.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agesim.analysis.equilibrium.equations import RestEquations
from agesim.analysis.equilibrium.layout import OUTSIDE, at_ends
from agesim.analysis.equilibrium.points import Points
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import alike, binned, row_sums
from agesim.numerics.graphs import Graph, classes, marked

_SIZES, _SPREAD = np.array([1e-5, 0.3, 1e7]), 30.0  # of the probes, and the ratio within one
_PREVALENCES = np.array([1e-4, 1.0, 1e3])  # by probe, the infected beside the others
_GOLDEN = 0.6180339887498949  # its multiples spread evenly, so no two unknowns are alike
_SIGNAL_BASE = 16.0  # cohorts are probed at its powers, so that many cells share a fit
_BALANCED = 1e-14  # of the flows across a border: a smaller net flow is rounding


class Total(NamedTuple):
    """A total that the flows keep. Any member's equation follows from those of the others."""

    members: Indices  # compartments
    origins: Indices | None = None  # those whose starts make it up, if that is known

    @property
    def replaced(self) -> int:
        """The member in place of whose equation the total stands."""
        return int(self.members[0])

    def sparing(self, reluctance: Indices) -> "Total":
        return self._replace(members=self.members[np.argsort(reluctance[self.members], kind="stable")])


def memberships(totals: Sequence[Total]) -> tuple[Indices, Indices]:
    """The number of its total for each member, and the members."""
    members = [total.members for total in totals]
    return np.repeat(np.arange(len(totals)), list(map(len, members))), np.concatenate(members)


@dataclass(frozen=True)
class FlowStructure:
    """Flags are by compartment, except for `piles`."""

    present: Flags  # the others are held empty
    active: Flags  # by term
    moves: Graph  # between those that are present, and not mere sinks
    transient: Flags  # nobody comes from outside, and everybody moves on
    forks: Flags  # transient, with several fates, of which one is to stay somewhere
    piles: Flags  # by unknown: what can only accumulate
    pools: Indices  # a number for each loop that only accumulates, and is not `present`; else −1
    restless: bool  # no equilibrium: what flows depend on piles up, or infection upsets a balance
    totals: tuple[Total, ...]  # kept once the transient compartments are empty
    early_totals: tuple[Total, ...]  # kept from the start
    free: Indices  # the unknowns of an equilibrium

    @property
    def lasting(self) -> Flags:
        return self.present & ~self.transient

    @property
    def pooled(self) -> Flags:
        return self.pools >= 0

    def in_pools_with(self, chosen: Flags) -> Flags:
        """By point and compartment, as `chosen` is: whether it is in a pool with one of these."""
        size = len(self.pools) + 1
        return np.asarray((binned(self.pools % size, chosen, size) > 0)[:, self.pools] & self.pooled)

    def is_like(self, other: "FlowStructure") -> bool:
        """Whether the same accumulate and drain away, and as many totals are kept."""
        same = (self.piles == other.piles).all() and (self.transient == other.transient).all()
        return bool(same) and len(self.totals) == len(other.totals)

    def permanent(self, equations: RestEquations) -> Flags:
        """The compartments of the kept totals, and those that only accumulate."""
        flags = self.piles[equations.heads]
        for total in self.totals:
            flags[total.members] = True
        return np.asarray(flags)


def _probed_states(equations: RestEquations) -> Array:
    number = np.arange(1, len(_SIZES) + 1)[:, None]
    spread = _SPREAD ** ((np.arange(equations.size) + number) * number * _GOLDEN % 1 - 0.5)
    sizes = _SIZES[:, None] * np.where(equations.infected[equations.owners], _PREVALENCES[:, None], 1.0)
    return np.asarray(sizes * spread)


def probes(equations: RestEquations, points: Points, present: Flags) -> tuple[Array, Flags]:
    """The terms by probe, point and term; and by point which measures are infinite.

    `present` is by compartment, and may be by point too.
    """
    shape, states = (len(_SIZES), len(points)), equations.workspace.part(_probed_states, equations)
    x = states[:, None].repeat(len(points), axis=1) * present[..., equations.owners]
    x = x.reshape(-1, equations.size)
    points = points[np.tile(np.arange(len(points)), len(_SIZES))].on_trial()
    signals = equations.signal_values(points, x)
    if (in_groups := equations.group_counts[equations.signal_owners] > 1).any():
        powers = np.floor(np.log(np.abs(signals)) / np.log(_SIGNAL_BASE))
        signals = np.where(in_groups, np.sign(signals) * _SIGNAL_BASE**powers, signals)
    among = np.tile(np.broadcast_to(present, (shape[1], equations.cell_count)), (shape[0], 1))
    means = equations.means(points, signals, among)
    for clock in equations.clocks:  # a tally of several compartments is there if any one fills it
        x[:, clock.measures] = np.repeat(states, shape[1], axis=0)[:, clock.measures] * (
            means[:, clock.measures] != 0
        )
        means = equations.means(points, equations.signal_values(points, x), among)
    amounts = np.nan_to_num(equations.amounts(points, x * (means != 0)), nan=0.0)
    is_finite = np.isfinite(means).reshape(*shape, equations.size)
    return amounts.reshape(*shape, equations.term_count), np.asarray(~is_finite.any(axis=0))


def structures(
    equations: RestEquations, points: Points, present: Flags
) -> Iterator[tuple[FlowStructure, Indices]]:
    """Each structure with the rows that have it."""
    amounts, endless = probes(equations, points, present)
    active = (amounts != 0).any(axis=0)
    for rows in alike(np.hstack([active, endless])):
        graph = _Flows(equations, present, active[rows[0]], endless[rows[0]]).without_pools()
        lasting = graph.present & ~graph.transient
        late = probes(equations, points[rows], lasting)[0] if graph.transient.any() else amounts[:, rows]
        late_groups, early_groups = graph.groups(lasting), graph.groups(graph.present)
        trends = [graph.trend(members, late) for members in late_groups]
        upset = np.zeros(len(rows), bool)
        if any((np.abs(trend) == 1).any() for trend in trends):
            healthy = probes(equations, points[rows], lasting & ~equations.infected)[0]
            is_kept, firsts = np.array(trends) == 0, [members[0] for members in late_groups]
            for members, trend in zip(late_groups, trends, strict=True):
                # The balance of hosts says nothing of a group that also holds what they shed.
                inside = marked(members, len(present))
                within = [k for k in np.flatnonzero(inside[firsts]) if inside[late_groups[k]].all()]
                if (drifts := (np.abs(trend) == 1) & ~is_kept[within].any(axis=0)).any():
                    upset |= drifts & graph.is_balanced(members, healthy)
        trends += [graph.trend(members, amounts[:, rows]) for members in early_groups]
        kept = np.column_stack([upset, *(trend == 0 for trend in trends)])
        for same in alike(kept):
            flags = iter(kept[same[0], 1:])
            totals = graph.totals([members for members in late_groups if next(flags)])
            early_totals = graph.totals([members for members in early_groups if next(flags)])
            yield graph.structure(totals, early_totals, bool(upset[same[0]])), rows[same]


class _Flows:
    def __init__(self, equations: RestEquations, present: Flags, active: Flags, endless: Flags) -> None:
        self.equations, self.present, self.active, self.endless = equations, present, active, endless
        count, sources, targets = len(present), equations.sources[active], equations.targets[active]
        self.used = equations.used_by(np.append(active, present[equations.signal_owners]))
        self.sinks = present & ~equations.is_aged & ~marked(sources, count) & ~self.used[equations.heads]
        self.keeping = endless[equations.heads]  # aged compartments that some never leave
        inside = present & ~self.sinks
        self.moves = _between(inside, sources, targets)
        self.dies = marked(sources[~at_ends(present, targets)], count)
        into_sinks = at_ends(self.sinks, targets) & (sources != OUTSIDE)
        self.into_sinks = sources[into_sinks], targets[into_sinks]
        numbers, (origins, ends) = self.moves.components, (self.moves.sources, self.moves.targets)
        onward = numbers[origins] != numbers[ends]
        leaks = self.dies | self.keeping | marked(np.append(self.into_sinks[0], origins[onward]), count)
        self.closed = inside & ~marked(numbers[leaks], count)[numbers]
        supplied = self.moves.reached(marked(targets[sources == OUTSIDE], count) & inside)
        self.transient = inside & ~supplied & ~self.closed
        self.trapped = marked(ends[onward & supplied[origins]], count) & self.closed
        self.pools = np.full(count, -1)

    def without_pools(self) -> "_Flows":
        """Entering a loop that nobody leaves, and that no other flow uses, is as good as dying."""
        if not self.trapped.any():
            return self
        equations, numbers, count = self.equations, self.moves.components, len(self.present)
        users = np.append(numbers, OUTSIDE)[equations.users][equations.formulas.rows]
        used = numbers[equations.owners][equations.formulas.columns]
        matters = marked(np.append(used[used != users], numbers[equations.infected]), count)
        if not (pooled := (marked(numbers[self.trapped], count) & ~matters)[numbers]).any():
            return self
        active = self.active & ~at_ends(pooled, equations.sources)
        graph = _Flows(equations, self.present & ~pooled, active, self.endless)
        graph.pools = np.where(pooled, numbers, -1)
        return graph

    def groups(self, among: Flags) -> list[Indices]:
        """Those that people move within; and each of them with all whose members its births depend on."""
        equations, among, formulas = self.equations, among & ~self.sinks, self.equations.formulas
        numbers = _between(among, self.moves.sources, self.moves.targets).undirected().components
        groups = classes(numbers, among)
        births = np.flatnonzero(self.active & (equations.sources == OUTSIDE))
        entries = marked(births, formulas.count)[formulas.rows]
        born, causes = equations.targets[formulas.rows[entries]], equations.owners[formulas.columns[entries]]
        parents = _between(among, born, causes)
        if (numbers[parents.sources] != numbers[parents.targets]).any():
            descent = Graph(len(among), numbers[parents.sources], numbers[parents.targets])
            lines = {descent.components[numbers[group[0]]]: numbers[group[:1]] for group in groups}
            groups += [
                np.flatnonzero(descent.reached(marked(x, len(among)))[numbers]) for x in lines.values()
            ]
        return [group for group in {x.tobytes(): x for x in groups}.values() if not self.keeping[group].any()]

    def trend(self, members: Indices, amounts: Array) -> Array:
        """By point: 0 if as many come as go at every probe, ±1 if always more or fewer come, else NaN."""
        crossing = self._crossing(members, amounts)
        net = row_sums(crossing)
        signs = np.sign(net) * (np.abs(net) > _BALANCED * row_sums(np.abs(crossing)))
        return np.where((signs == signs[0]).all(axis=0), signs[0], np.nan)

    def is_balanced(self, members: Indices, amounts: Array) -> Flags:
        """By point, whether there are births, and they make up exactly for the deaths."""
        has_flows = self._crossing(members, amounts).any(axis=(0, 2))
        return np.asarray((self.trend(members, amounts) == 0) & has_flows)

    def _crossing(self, members: Indices, amounts: Array) -> Array:
        inside = marked(members, len(self.present) + 1)  # the last is OUTSIDE
        enters = inside[self.equations.targets]
        crosses = np.flatnonzero(enters != inside[self.equations.sources])
        return np.asarray(amounts[..., crosses] * np.where(enters[crosses], 1.0, -1.0))

    def totals(self, kept: list[Indices]) -> tuple[Total, ...]:
        """Of groups that overlap, the smallest.

        Each replaces the equation of those at risk, which leaves the others nearly linear.
        """
        equations, found, taken = self.equations, list[Total](), np.zeros_like(self.present)
        at_risk = marked(equations.sources[equations.is_new & self.active], len(taken))
        merit = 4 * ~self.transient + 2 * ~equations.infected + at_risk
        for members in sorted(kept, key=len):
            if not taken[members].any():
                found.append(Total(members).sparing(-merit))
                taken[members] = True
        return tuple(found)

    def _forks(self) -> Flags:
        """The places to stay have numbers, so several are ahead where the least and the largest differ."""
        if not self.transient.any():
            return self.transient
        count, (origins, sinks) = len(self.present), self.into_sinks
        own = np.where(self.keeping, np.arange(count), np.nan)
        own = np.where(self.closed, count + self.moves.components, own)
        bounds = []
        for sign in (1.0, -1.0):
            places = np.where(np.isnan(own), np.inf, sign * own)
            np.minimum.at(places, origins, sign * sinks)
            bounds.append(sign * self.moves.least_ahead(places))
        has_others = (bounds[0] < bounds[1]) | self.moves.reversed.reached(self.dies)
        return np.asarray(self.transient & np.isfinite(bounds[0]) & has_others)

    def structure(
        self, totals: tuple[Total, ...], early_totals: tuple[Total, ...], upset: bool
    ) -> FlowStructure:
        equations = self.equations
        piles = self.endless | (self.pools >= 0)[equations.owners]
        piles[equations.heads[self.sinks]] = True
        lasting = (self.present & ~self.transient)[equations.owners]
        return FlowStructure(
            present=self.present,
            active=self.active,
            moves=self.moves,
            transient=self.transient,
            forks=self._forks(),
            piles=piles,
            pools=self.pools,
            restless=upset or bool(self.trapped.any() or (piles & self.used & lasting).any()),
            totals=totals,
            early_totals=early_totals,
            free=np.flatnonzero(lasting & ~piles),
        )


def _between(among: Flags, sources: Indices, targets: Indices) -> Graph:
    inside = at_ends(among, sources) & at_ends(among, targets)
    return Graph(len(among), sources[inside], targets[inside])
