"""The part of a clock's H(λ) that one block needs, from the panels and gates that it takes."""

from typing import NamedTuple

import numpy as np

from agesim.ages.linear_response import LinearResponse
from agesim.analysis.stability.clock_response import ClockResponse
from agesim.native.vectors import WIDTH
from agesim.numerics.aliases import Array, Flags, Indices, Numbers
from agesim.numerics.batched import indices
from agesim.numerics.graphs import marked
from agesim.numerics.sparse import places_in
from agesim.solver.radau.tableau import BUTCHER_COLUMNS, STAGE_WEIGHTS

_MOST_VALUES = 2**22  # of slopes times rates in one call, which Ctrl-C must wait for
_TABLEAU = np.asarray(BUTCHER_COLUMNS).T, np.array(STAGE_WEIGHTS)
_INSTANT = 1e40  # a λ at which only direct effects remain
_SAMPLED, _BETWEEN_SAMPLES = 24, 2.0  # octaves of |λ|; and how much more H may be between them


class _Steps(NamedTuple):
    """Panels and gates in the order of age. A run of them, as within one band, shares few inputs."""

    response: LinearResponse
    inputs: Indices  # by run: which inputs of H it has
    outputs: Indices  # and where its outputs are among the chosen; past the end if nowhere


class ClockTransfer:
    """Some rows of H times `basis`, less what they answer at once, which is `direct`."""

    def __init__(self, response: ClockResponse, outputs: Indices, basis: Array) -> None:
        self.response, self._outputs, self._basis = response, outputs, basis
        self._rows = np.unique(response.outputs[outputs])
        self._columns = np.unique(response.inputs[basis.any(axis=1)])
        needed, order = self._needed_cells(), np.argsort(response.graph.components, kind="stable")
        self._cells, self.leftmost = order[needed[order]], response.leftmost(needed)
        self._made: tuple[Array, _Steps] | None = None
        at_once, usual = self._whole(np.array([_INSTANT, response.frequency], complex))[0].real
        self.direct = np.where(np.abs(at_once) < _INSTANT**-0.5 * np.abs(usual), 0.0, at_once)

    def _needed_cells(self) -> Flags:
        """Those on a way from the inputs to the outputs, and at least one."""
        cells, links, graph = self.response.life.cell_count, self.response.links, self.response.graph
        inflows, others = self._columns[self._columns < cells], self._columns[self._columns >= cells]
        moved = marked(inflows, cells) | links[:cells, others].any(axis=1)
        read = np.asarray(links[self._rows, :cells].any(axis=0))
        needed = graph.reversed.reached(moved) & graph.reached(read)
        needed[0] |= not needed.any()
        return needed

    def transform(self, rates: Numbers) -> tuple[Numbers, Numbers]:
        """It and its derivative, by rate, output and input."""
        size = WIDTH * max(1, _MOST_VALUES // (WIDTH * self._steps.response.values_per_rate))
        found = np.zeros((2, len(rates), *self.direct.shape), complex)
        for first in range(0, len(rates), size):
            found[:, first : first + size] = self._whole(rates[first : first + size].astype(complex))
        found[0] -= self.direct
        value, slope = found if rates.dtype == complex else found.real
        return value, slope

    def growth_at(self, left: float) -> float:
        """How many times larger it is there than at 0."""
        there, at_zero = np.abs(self.transform(np.array([left, 0.0]))[0]).max(axis=(1, 2))
        return float(there / at_zero) if there else 0.0

    def bounds(self, left: float, distances: Array) -> Array:
        """As `Kernels.bounds`, but from a sample in each octave: on the line, and on the real axis."""
        radii = distances[: 2 * _SAMPLED : 2]
        sizes = np.maximum(*np.split(np.abs(self.transform(left + np.append(1j * radii, radii))[0]), 2))
        envelope = np.maximum.accumulate(sizes[::-1])[::-1]
        return _BETWEEN_SAMPLES * envelope[np.minimum(np.arange(len(distances)) // 2, len(radii) - 1)]

    @property
    def _steps(self) -> _Steps:
        if not self._made or self._made[0] is not self.response.edges:
            self._made = self.response.edges, self._new_steps()
        return self._made[1]

    def _new_steps(self) -> _Steps:
        response, life, cells = self.response, self.response.life, self.response.life.cell_count
        rows, by_row, outputs = self._spread(self._rows, cells + life.tally_count)
        plain = response.links.shape[1] - len(life.layout.mesh.numbers)
        columns, by_column, inputs = self._spread(self._columns[self._columns >= cells], plain)
        slopes = response.slopes[:, :, rows][..., columns] * by_row[..., None] * by_column[:, :, None]
        count = response.panels_for(marked(self._cells, cells))
        sizes = np.unique(response.graph.components[self._cells], return_counts=True)[1]
        edges = np.array([np.abs(response.edges - age).argmin() for age in response.gates], np.intp)
        gates = np.reshape(list(response.gates.values()), (-1, 1, *response.links.shape))[edges <= count]
        edges = edges[edges <= count]
        of_steps = np.insert(np.arange(count), edges, np.minimum(edges, count - 1))  # the panel behind a gate
        widths = np.insert(np.diff(response.edges)[:count], edges, 0.0)
        slopes = np.insert(slopes[:count], edges, gates[:, :, rows][..., columns], axis=0)
        inputs, outputs = (
            inputs[of_steps],
            places_in(self._outputs, len(response.outputs))[outputs[of_steps] - cells],
        )
        changes = np.flatnonzero(np.diff(np.hstack([inputs, outputs]), axis=0).any(axis=1)) + 1
        firsts = np.append(0, changes)
        steps = LinearResponse(widths, slopes, sizes, np.append(firsts, len(widths)), _TABLEAU)
        return _Steps(steps, inputs[firsts], outputs[firsts])

    def _spread(self, variables: Indices, plain: int) -> tuple[Indices, Array, Indices]:
        """The cells and these, each field once for each of a panel's modes.

        With them: their factors by panel and stage; and but for the cells, their numbers in H by panel.
        """
        response, mesh = self.response, self.response.life.layout.mesh
        degrees = indices(k for x in variables for k in range(mesh.degrees if x >= plain else 1))
        spread = variables[np.cumsum(degrees == 0) - 1]
        firsts = plain + (spread - plain) * mesh.kernels.shape[1]
        modes = firsts + response.field_panels[:, None] * mesh.degrees + degrees
        factors = response.shapes[..., np.append(np.zeros_like(self._cells), degrees)]
        return np.append(self._cells, spread), factors, np.where(spread < plain, spread, modes)

    def _whole(self, rates: Numbers) -> Numbers:
        steps, cells, width = self._steps, len(self._cells), self._basis.shape[1]
        found = np.zeros((2, len(rates), len(self._outputs) + 1, width), complex)
        densities = np.zeros((2, len(rates), cells, width), complex)
        densities[0] = self._basis[self._cells]
        for joint, inputs, outputs in zip(
            steps.response.maps(rates), steps.inputs, steps.outputs, strict=True
        ):
            driven = joint[..., cells:].reshape(np.prod(joint.shape[:3]), -1) @ self._basis[inputs]
            reached = _product(joint[..., :cells], densities) + driven.reshape(*joint.shape[:3], width)
            densities = reached[:, :, :cells]
            found[:, :, outputs] += reached[:, :, cells:]
        return found[:, :, :-1]


def _product(left: Numbers, right: Numbers) -> Numbers:
    """Of matrices that come with their derivatives."""
    found: Numbers = left @ right[0]
    found[1] += left[0] @ right[1]
    return found
