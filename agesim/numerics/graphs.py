"""Paths and classes in a directed graph, in time proportional to its links."""

from functools import cached_property

import numpy as np

from agesim.numerics.aliases import Array, Flags, Indices


class Graph:
    """The links lead from `sources` to `targets`, and may repeat."""

    def __init__(self, size: int, sources: Indices, targets: Indices) -> None:
        self.size, self.sources, self.targets = size, sources, targets

    @cached_property
    def reversed(self) -> "Graph":
        return Graph(self.size, self.targets, self.sources)

    def undirected(self) -> "Graph":
        return Graph(self.size, np.append(self.sources, self.targets), np.append(self.targets, self.sources))

    def reached(self, start: Flags) -> Flags:
        """Where a path, perhaps of no length, leads from these nodes."""
        pending = np.flatnonzero(start).tolist()
        seen = set(pending)
        while pending:
            fresh = set(self._successors[pending.pop()]) - seen
            seen |= fresh
            pending += fresh
        return marked(list(seen), self.size)

    @cached_property
    def components(self) -> Indices:
        """A number for each set of nodes that lead to each other. No link leads to a higher one.

        Tarjan (1972), doi:10.1137/0201010, without recursion.
        """
        successors, size = self._successors, self.size
        low, numbers, visited, count = [-1] * size, [0] * size, list[int](), 0
        for root in range(size):
            path = [(root, iter(successors[root]), 0)] if low[root] < 0 else []
            if path:
                low[root] = 0
                visited.append(root)
            while path:
                node, ahead, place = path[-1]
                if (fresh := next((other for other in ahead if low[other] < 0), None)) is not None:
                    low[fresh] = len(visited)
                    path.append((fresh, iter(successors[fresh]), len(visited)))
                    visited.append(fresh)
                    continue
                path.pop()
                low[node] = min([place, *map(low.__getitem__, successors[node])])
                if low[node] == place:
                    for member in visited[place:]:
                        low[member], numbers[member] = size, count
                    del visited[place:]
                    count += 1
        return np.array(numbers, np.intp)

    def least_ahead(self, values: Array) -> Array:
        """By node, the least value among the nodes that it leads to, itself included."""
        numbers, least = self.components.tolist(), np.full(self.size, np.inf)
        np.minimum.at(least, self.components, values)
        found = least.tolist()
        for node in np.argsort(self.components).tolist():
            own = numbers[node]
            found[own] = min([found[own], *(found[numbers[other]] for other in self._successors[node])])
        return np.array(found)[self.components]

    @cached_property
    def _successors(self) -> list[list[int]]:
        links = np.sort(self.sources.astype(np.int64) * self.size + self.targets)
        links = np.concatenate([links[:1], links[1:][links[1:] != links[:-1]]])
        ends = np.searchsorted(links, self.size * np.arange(self.size + 1)).tolist()
        targets = (links % self.size).tolist()
        return [targets[ends[k] : ends[k + 1]] for k in range(self.size)]


def marked(which: Indices | list[int], size: int) -> Flags:
    """Flags that are set at these places. A place of −1 stands for none."""
    flags = np.zeros(size + 1, bool)
    flags[which] = True
    return flags[:-1]


def classes(numbers: Indices, among: Flags) -> list[Indices]:
    """The nodes of each number, by their first member."""
    found: dict[int, list[int]] = {}
    for node, number in zip(np.flatnonzero(among).tolist(), numbers[among].tolist(), strict=True):
        found.setdefault(number, []).append(node)
    return [np.array(members, np.intp) for members in found.values()]
