"""A function of two ages that is constant on each pair of bands, such as a published contact matrix."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agesim.errors import InputError, Problem
from agesim.formula.groups import Index
from agesim.scenario.checked import Grouping
from agesim.scenario.findings import quoted
from agesim.scenario.schema import TableSection
from agesim.scenario.tables.bands import band_ends, lower_end
from agesim.scenario.tables.cells import Cells
from agesim.scenario.tables.matching import Side
from agesim.scenario.tables.matrix import read_matrix
from agesim.scenario.tables.sections import ArraySection
from agesim.scenario.tables.sheet import Sheet

_EDGES = "List the lower end of each band, as in `edges: [0, 5, 15, 65]`. The last band is open."


class BandMatrix(NamedTuple):
    edges: NDArray[np.float64]  # the lower ends
    values: NDArray[np.float64]


def read_band_matrix(cells: Cells, section: TableSection) -> tuple[BandMatrix, Sheet]:
    bands, edges = _bands(cells), _given_edges(section)
    if not (bands or edges):
        raise InputError("it has no labels such as 0-4, so its bands are not known", hint=_EDGES)
    if bands and edges and edges != list(bands):
        found, given = (", ".join(f"{edge:g}" for edge in own) for own in (bands, edges))
        raise InputError(f"its bands begin at {found}, but `edges` are {given}", hint="Remove `edges`.")
    labels = tuple(bands.values()) or tuple(f"{edge:g}" for edge in edges)
    index = Index(0, 0, "`edges`" if edges else "its bands", len(labels))
    side = Side(Grouping(index.node, labels, False, section.place))
    keys = {key: getattr(section, key) for key in ("place", "where", "decimal")}
    try:
        values, sheet = read_matrix(cells, ArraySection.model_construct(by=[], **keys), [side, side])
    except InputError as error:
        raise InputError(*(_with_hint(problem) for problem in error.problems)) from None
    return BandMatrix(np.array(edges or list(bands)), values), sheet


def _with_hint(problem: Problem) -> Problem:
    """Advice about groups does not fit here."""
    return replace(problem, hint=_EDGES) if "it needs" in problem.message else problem


def _given_edges(section: TableSection) -> list[float]:
    edges: list[float] = []
    for item in section.edges:
        try:
            edges.append(float(item.text))
        except ValueError:
            raise InputError(f"{quoted(item.text)} is not a number", place=item.place, hint=_EDGES) from None
        if not (edges[-2] if edges[1:] else -math.inf) < edges[-1] < math.inf or edges[-1] < 0:
            message = f"`edges` must rise from 0 or more, or bands would overlap, but here is {edges[-1]:g}"
            raise InputError(message, place=item.place, hint=_EDGES)
    return edges


def _bands(cells: Cells) -> dict[float, str]:
    """The labels by their lower ends, from the row or the column that has most."""
    rows = [row.cells for row in cells.rows]
    lines = (*rows, *itertools.zip_longest(*rows, fillvalue=""))
    found = ([x for x in dict.fromkeys(line) if lower_end(x) is not None] for line in lines)
    labels = max(found, key=len, default=[])
    bands = sorted((ends, label) for label in labels if (ends := band_ends(label)))
    for ((low, high), label), ((later, _), following) in itertools.pairwise(bands):
        # Both 0-4 and 0-5 may stand before 5-9.
        if low == later or high not in (later, later + 1):
            fault = "leave a gap" if high < later else "overlap"
            raise InputError(f"the bands {quoted(label)} and {quoted(following)} {fault}")
    return {low: label for (low, _), label in bands} if bands[1:] else {}
