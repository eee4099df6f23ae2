"""Paths and classes in a graph given by its adjacency matrix."""

import numpy as np

from agesim.numerics.aliases import Flags, Indices


def reachable(links: Flags) -> Flags:
    """Whether a path, perhaps of no length, leads from one node to another."""
    reach = links | np.eye(links.shape[-1], dtype=bool)
    for _ in range(links.shape[-1].bit_length()):
        weights = reach.astype(np.float32)
        reach = weights @ weights > 0
    return reach


def classes(related: Flags, among: Flags) -> list[Indices]:
    """The classes of an equivalence relation, by their first member."""
    firsts = dict.fromkeys(int(np.argmax(row & among)) for row in related[among])
    return [np.flatnonzero(related[first] & among) for first in firsts]
