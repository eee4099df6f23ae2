"""What the flows imply before anything is solved: who drains away, who piles up, which totals are kept.

A parameter may switch a flow off, and births may balance deaths, so the flows are probed at a few states
of very different sizes. Points with the same findings share one structure.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agesim.analysis.equilibrium.equations import OUTSIDE, RestEquations
from agesim.analysis.equilibrium.points import Points
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import alike, row_sums
from agesim.numerics.graphs import classes, reachable

_SIZES, _SPREAD = np.array([1e-5, 0.3, 1e7]), 30.0  # of the probes, and the ratio within one
_PREVALENCES = np.array([1e-4, 1.0, 1e3])  # by probe, the infected beside the others
_GOLDEN = 0.6180339887498949  # its multiples spread evenly, so no two unknowns are alike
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


@dataclass(frozen=True)
class FlowStructure:
    """Flags are by compartment, except for `piles`."""

    present: Flags  # the others are held empty
    active: Flags  # by term
    reach: Flags  # from one compartment to another
    transient: Flags  # nobody comes from outside, and everybody moves on
    forks: Flags  # transient, with several fates, of which one is to stay somewhere
    piles: Flags  # by unknown: what can only accumulate
    pools: Flags  # [j, k]: j and k are in one loop that only accumulates; it is not `present`
    restless: bool  # no equilibrium: what flows depend on piles up, or infection upsets a balance
    totals: tuple[Total, ...]  # kept once the transient compartments are empty
    early_totals: tuple[Total, ...]  # kept from the start
    free: Indices  # the unknowns of an equilibrium

    @property
    def lasting(self) -> Flags:
        return self.present & ~self.transient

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


def probes(equations: RestEquations, points: Points, present: Flags) -> tuple[Array, Flags]:
    """The terms by probe, point and term; and by point which measures are infinite."""
    number, owners = np.arange(1, len(_SIZES) + 1)[:, None], equations.owners
    shape = len(_SIZES), len(points)
    spread = _SPREAD ** ((np.arange(equations.size) + number) * number * _GOLDEN % 1 - 0.5)
    sizes = _SIZES[:, None] * np.where(equations.infected[owners], _PREVALENCES[:, None], 1.0)
    x = np.repeat(sizes * spread * present[owners], len(points), axis=0)
    points = points[np.tile(np.arange(len(points)), len(_SIZES))].on_trial()
    signals = equations.local(points, x).signals if equations.signals else x[:, :0]
    means = equations.means(points, signals, present)
    amounts = np.nan_to_num(equations.local(points, x * (means != 0)).amounts, nan=0.0)
    is_finite = np.isfinite(means).reshape(*shape, equations.size)
    return amounts.reshape(*shape, len(equations.terms)), np.asarray(~is_finite.any(axis=0))


def structures(
    equations: RestEquations, points: Points, present: Flags
) -> Iterator[tuple[FlowStructure, Indices]]:
    """Each structure with the rows that have it."""
    amounts, endless = probes(equations, points, present)
    active = (amounts != 0).any(axis=0)
    for rows in alike(np.hstack([active, endless])):
        graph = _Graph(equations, present, active[rows[0]], endless[rows[0]]).without_pools()
        lasting = graph.present & ~graph.transient
        late = probes(equations, points[rows], lasting)[0] if graph.transient.any() else amounts[:, rows]
        late_groups, early_groups = graph.groups(lasting), graph.groups(graph.present)
        trends = [graph.trend(members, late) for members in late_groups]
        upset = np.zeros(len(rows), bool)
        if any((np.abs(trend) == 1).any() for trend in trends):
            healthy = probes(equations, points[rows], lasting & ~equations.infected)[0]
            for members, trend in zip(late_groups, trends, strict=True):
                # The balance of hosts says nothing of a group that also holds what they shed.
                is_within = [np.isin(part, members).all() for part in late_groups]
                holds_a_total = (np.array(trends)[is_within] == 0).any(axis=0)
                upset |= (np.abs(trend) == 1) & graph.is_balanced(members, healthy) & ~holds_a_total
        trends += [graph.trend(members, amounts[:, rows]) for members in early_groups]
        kept = np.column_stack([upset, *(trend == 0 for trend in trends)])
        for same in alike(kept):
            flags = iter(kept[same[0], 1:])
            totals = graph.totals([members for members in late_groups if next(flags)])
            early_totals = graph.totals([members for members in early_groups if next(flags)])
            yield graph.structure(totals, early_totals, bool(upset[same[0]])), rows[same]


class _Graph:
    def __init__(self, equations: RestEquations, present: Flags, active: Flags, endless: Flags) -> None:
        self.equations, self.present, self.active, self.endless = equations, present, active, endless
        count = len(present)
        links = np.zeros((count + 1, count + 1), bool)  # the last is OUTSIDE
        links[equations.sources[active], equations.targets[active]] = True
        signals = np.zeros(len(equations.signals), bool)
        for site in equations.sites_among(present):
            signals[site.signals] = True
        self.used: Flags = np.append(active, signals) @ equations.uses
        self.sinks = present & ~equations.is_aged & ~links[:-1].any(axis=1) & ~self.used[equations.heads]
        self.keeping = endless[equations.heads]  # aged compartments that some never leave
        inside = present & ~self.sinks
        self.links = links[:-1, :-1] & inside & inside[:, None]
        self.reach = reachable(self.links)
        self.dies = links[:-1, OUTSIDE] | links[:-1, :-1][:, ~present].any(axis=1)
        self.into_sinks = links[:-1, :-1] & self.sinks
        leaks = self.dies | self.into_sinks.any(axis=1) | self.keeping
        self.closed = inside & ~(self.reach & (~self.reach.T | leaks)).any(axis=1)
        self.supplied: Flags = (links[OUTSIDE, :-1] & inside) @ self.reach
        self.transient = inside & ~self.supplied & ~self.closed
        self.trapped: Flags = self.supplied @ (self.links & self.closed & ~self.reach.T)
        self.pools: Flags = np.zeros((count, count), bool)

    def without_pools(self) -> "_Graph":
        """Entering a loop that nobody leaves, and that no other flow uses, is as good as dying."""
        equations, pools = self.equations, self.pools.copy()
        users = np.append(equations.sources, equations.signal_owners)
        for members in self.reach[self.trapped]:
            others = ~np.append(members, False)[users]
            if not (members & equations.infected).any():
                is_used = equations.uses[np.ix_(others, members[equations.owners])].any()
                pools[np.ix_(members, members)] = not is_used
        if not (pooled := pools.diagonal()).any():
            return self
        active = self.active & ~np.append(pooled, False)[equations.sources]
        graph = _Graph(equations, self.present & ~pooled, active, self.endless)
        graph.pools = pools
        return graph

    def groups(self, among: Flags) -> list[Indices]:
        """Those that people move within; and each of them with all whose members its births depend on."""
        equations, among = self.equations, among & ~self.sinks
        moves = self.links & among & among[:, None]
        moves, parents = moves | moves.T, np.zeros_like(moves)
        for k in np.flatnonzero(self.active & (equations.sources == OUTSIDE)):
            parents[equations.targets[k], equations.owners[equations.uses[k]]] = True
        reach = reachable(moves | (parents & among & among[:, None]))
        groups = classes(reachable(moves), among)
        groups += [np.flatnonzero(reach[group[0]]) for group in groups]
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
        sign = np.isin(self.equations.targets, members) * 1.0 - np.isin(self.equations.sources, members)
        return np.asarray(amounts[..., sign != 0] * sign[sign != 0])

    def totals(self, kept: list[Indices]) -> tuple[Total, ...]:
        """Of groups that overlap, the smallest."""
        found: list[Total] = []
        for members in sorted(kept, key=len):
            if not any(np.isin(members, total.members).any() for total in found):
                found.append(self._total(members))
        return tuple(found)

    def _total(self, members: Indices) -> Total:
        """It replaces the equation of those at risk, which leaves the others nearly linear."""
        equations = self.equations
        at_risk = np.isin(members, equations.sources[equations.is_new & self.active])
        merit = 4 * ~self.transient[members] + 2 * ~equations.infected[members] + at_risk
        return Total(members[np.argsort(-merit, kind="stable")])

    def structure(
        self, totals: tuple[Total, ...], early_totals: tuple[Total, ...], upset: bool
    ) -> FlowStructure:
        equations, reach = self.equations, self.reach
        piles = self.endless | self.pools.diagonal()[equations.owners]
        piles[equations.heads[self.sinks]] = True
        lasting = (self.present & ~self.transient)[equations.owners]
        stays = np.zeros(len(reach), int)
        for members in classes(reach, self.closed):
            stays += reach[:, members[0]]
        stays += (reach @ self.into_sinks).sum(axis=1) + (reach & self.keeping).sum(axis=1)
        return FlowStructure(
            present=self.present,
            active=self.active,
            reach=reach,
            transient=self.transient,
            forks=self.transient & (stays > 0) & (stays + (reach & self.dies).any(axis=1) > 1),
            piles=piles,
            pools=self.pools,
            restless=upset or bool(self.trapped.any() or (piles & self.used & lasting).any()),
            totals=totals,
            early_totals=early_totals,
            free=np.flatnonzero(lasting & ~piles),
        )
