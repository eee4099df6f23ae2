"""The order in which formulas that use one another can be worked out."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

_MOST_CYCLES = 10  # each takes another pass over all names


def dependency_order(needs: Mapping[str, Iterable[str]]) -> tuple[list[str], list[list[str]]]:
    """The names, each after those that it needs; and the cycles, whose members are left out of that order."""
    position = {name: index for index, name in enumerate(needs)}
    graph = {name: sorted(needed) for name, needed in needs.items()}
    cycles: list[list[str]] = []
    while len(cycles) < _MOST_CYCLES:
        try:
            return [name for name in TopologicalSorter(graph).static_order() if name in graph], cycles
        except CycleError as error:
            cycle = error.args[1][:0:-1]  # graphlib lists it backwards, with the first name twice
            first = cycle.index(min(cycle, key=position.__getitem__))
            cycles.append(cycle[first:] + cycle[:first])
            for name in cycle:
                del graph[name]
    return [], cycles


def circular(cycle: list[str]) -> str:
    path = cycle if len(cycle) <= 8 else [*cycle[:6], "...", cycle[-1]]
    return f"circular definition: {' -> '.join([*path, cycle[0]])}"
