"""The force of infection by age, from the cohorts of a clock at given moments of a run or at rest.

The fields that the solver carries are right only in the mean over a panel, so they are integrated anew. The
kernel is interpolated on pieces of the second age where it is smooth for all first ages. One table of its
values then serves every moment, and each body is integrated on its own panels.
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from agesim.formula.evaluate import cell_numbers
from agesim.formula.groups import Indexed, cells_of, element, shape_of
from agesim.formula.separate import largest_parts
from agesim.formula.switches import switches
from agesim.formula.traversal import rewrite
from agesim.formula.tree import ZERO, Axes, Node, Op, less, symbol, where
from agesim.model.clock import APART, Clock
from agesim.model.symbols import FIELD, LOCAL
from agesim.model.system import System
from agesim.model.two_ages import OTHER_AGE
from agesim.numerics.aliases import Array
from agesim.numerics.batched import distinct, indices, quietly
from agesim.numerics.fitter import knots_from
from agesim.numerics.polynomials import gauss_rule
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import AGE, TIME
from agesim.solver.cohorts.snapshot import Snapshot, distinct_ages, nodes_of

_DEGREES = 8
_NODES = gauss_rule(_DEGREES)[0]
_TO_SERIES = np.linalg.inv(legendre.legvander(2 * _NODES - 1, _DEGREES - 1))
_FIRST_PIECES, _MOST_PIECES, _MOST_HALVINGS = 16, 2048, 30
_TAIL = 1e-9  # of a row's integral: what the last terms of a piece's series may add
_AGES_AT_ONCE = 512  # with the most pieces, a kernel's table then has 8 million values


class Moment(NamedTuple):
    time: float
    state: Array  # the cells of all variables
    cohorts: Snapshot


class _FormulaOfAge:
    """Of time, the state, and the densities and the fields at one age."""

    def __init__(self, node: Node, axes: Axes, clock: Clock, variables: Sequence[Node]) -> None:
        own_axes: dict[tuple[str, Hashable], Axes] = {(LOCAL, item.name): item.axes for item in clock.members}
        self.fields = [number for number in clock.fields if (FIELD, number) in node.symbols]
        own_axes |= {(FIELD, number): clock.fields[number].axes for number in self.fields}

        def variable(part: Node) -> Node | None:
            if part.op is not Op.APPLY:
                return None
            if part.label[0] == APART:
                return rewrite(part.args[0], variable)
            return element(symbol(*part.label), own_axes[part.label], part.args[1:])

        ends = np.cumsum([cells_of(item.axes) for item in variables], dtype=int)
        used = {item: end for item, end in zip(variables, ends, strict=True) if node.uses(item)}
        self._columns = indices(
            k for item, end in used.items() for k in range(end - cells_of(item.axes), end)
        )
        of_age = [element(symbol(*label), own) for label, own in own_axes.items()]
        self._routine = Routine([[Indexed(rewrite(node, variable), axes)]], [TIME, *used, AGE, *of_age])

    def at(self, bindings: Bindings, moment: Moment, ages: Array, of_age: Iterable[Array]) -> Array:
        """By age and cell. `of_age` are the densities, then its fields, in the same order."""
        fixed = np.tile(np.append(moment.time, moment.state[self._columns]), (len(ages), 1))
        return self._routine.at(bindings, np.column_stack([fixed, ages, *of_age]))


class _KernelTable:
    """A kernel's Legendre series in the second age."""

    def __init__(self, kernel: Node) -> None:
        self._axes, self._values = kernel.axes, Routine([[kernel]], [AGE, OTHER_AGE])
        self._across = Routine([[kernel]], [OTHER_AGE], find_switches=True)
        functions = [x for item in switches([kernel], OTHER_AGE) for x in (item.function, item.member)]
        of_age = largest_parts(functions, lambda x: not (x.uses(OTHER_AGE) or x.uses_kind("bound")))
        self._movers = Routine([[ZERO, *of_age]], [AGE])  # of the switch points; a band's ages share them

    def series(self, bindings: Bindings, ages: Array, oldest: float) -> tuple[Array, Array]:
        """The edges of the pieces; and the coefficients by the kernel's cell, age, piece and degree."""
        cells = bindings.in_cells(self._axes)
        cuts = (
            self._across.switch_points(Bindings({**own.values, AGE: age}, own.curves, own.cell), 0.0, oldest)
            for own in cells
            for age in ages[distinct(self._movers.at(own, ages))[0]].tolist()
        )
        finer = distinct_ages(np.linspace(0.0, oldest, _FIRST_PIECES + 1), *cuts)
        for _ in range(_MOST_HALVINGS):
            edges, widths = finer, np.diff(finer)
            points = np.stack(np.broadcast_arrays(ages[:, None], _nodes(edges)), axis=-1).reshape(-1, 2)
            values = np.array([self._values.at(own, points) for own in cells])
            series = values.reshape(len(cells), len(ages), -1, _DEGREES) @ _TO_SERIES.T
            whole = np.abs(series[..., 0]) @ widths
            is_rough = np.abs(series[..., -2:]).sum(axis=3) * widths > _TAIL * whole[..., None]
            finer = knots_from(edges, (edges[:-1] + widths / 2)[is_rough.any(axis=(0, 1))])
            if not len(edges) < len(finer) <= _MOST_PIECES:
                break
        return edges, series


def _nodes(edges: Array) -> Array:
    return (edges[:-1, None] + np.diff(edges)[:, None] * _NODES).ravel()


class ForceOfInfection:
    """On one compartment. `variables` are the arrays of the state, in the order of `Moment.state`."""

    def __init__(self, name: str, system: System, *variables: Node) -> None:
        self._clock = clock = next(clock for clock in system.clocks if name in clock.names)
        aged = system.aged[name]
        force = where(less(aged.longest_stay, AGE), np.nan, system.forces[name])
        self._axes, self._force = aged.axes, _FormulaOfAge(force, aged.axes, clock, variables)
        self._bodies = {k: _FormulaOfAge(x.body, x.axes, clock, variables) for k, x in clock.fields.items()}
        self._kernels = {k: _KernelTable(item.kernel) for k, item in clock.fields.items()}

    @quietly
    def at(self, bindings: Bindings, moments: Sequence[Moment], ages: Array) -> Array:
        """By moment, age and group. NaN beyond the longest stay."""
        fields = [self._field(number, bindings, moments, ages) for number in self._force.fields]
        forces = [
            self._force.at(bindings, moment, ages, [np.maximum(moment.cohorts.at(ages), 0.0), *own])
            for moment, *own in zip(moments, *fields, strict=True)
        ]
        return np.maximum(np.reshape(forces, (len(moments), len(ages), *shape_of(self._axes))), 0.0)

    def _field(self, number: int, bindings: Bindings, moments: Sequence[Moment], ages: Array) -> Array:
        """By moment, age and cell."""
        field, cohorts = self._clock.fields[number], [moment.cohorts for moment in moments]
        oldest = max(own.mass_ages.max(initial=own.oldest) for own in cohorts) or 1.0
        kernels, parts = cell_numbers(field.kernel.axes, field.kernel.axes, field.axes), []
        for first in range(0, len(ages), _AGES_AT_ONCE):
            edges, series = self._kernels[number].series(
                bindings, ages[first : first + _AGES_AT_ONCE], oldest
            )
            integrals = self._integrals(number, bindings, moments, edges)
            by_cell = [
                np.tensordot(integrals[..., c], series[k], ((1, 2), (1, 2))) for c, k in enumerate(kernels)
            ]
            parts.append(np.stack(by_cell, axis=-1))
        return np.concatenate(parts, axis=1)

    def _integrals(self, number: int, bindings: Bindings, moments: Sequence[Moment], edges: Array) -> Array:
        """Of a field's body times each Legendre polynomial; by moment, piece, degree and cell."""
        body, shape = self._bodies[number], (len(edges) - 1, _DEGREES)
        inner = [self._field(other, bindings, moments, _nodes(edges)) for other in body.fields]
        integrals = np.zeros((len(moments), *shape, cells_of(self._clock.fields[number].axes)))
        for own, moment, *at_nodes in zip(integrals, moments, *inner, strict=True):
            cohorts = moment.cohorts
            finer = distinct_ages(cohorts.edges, edges[edges < cohorts.oldest])
            nodes, weights = nodes_of(finer)
            # A body that meets a point mass is linear, so the mass is a node of weight 1.
            ages = np.append(nodes, cohorts.mass_ages)
            weights = np.append(weights, np.ones(len(cohorts.masses)))
            densities = np.vstack([*cohorts.at_nodes(finer).swapaxes(1, 2), cohorts.masses])
            pieces = np.searchsorted(edges[1:-1], ages, side="right")
            basis = legendre.legvander(2 * (ages - edges[pieces]) / np.diff(edges)[pieces] - 1, _DEGREES - 1)
            fields = [
                np.einsum("nk,nkc->nc", basis @ _TO_SERIES, x.reshape(*shape, -1)[pieces]) for x in at_nodes
            ]
            values = body.at(bindings, moment, ages, [np.maximum(densities, 0.0), *fields])
            for cell, weighted in enumerate(values.T * weights):
                own[..., cell] = np.transpose([np.bincount(pieces, x * weighted, len(own)) for x in basis.T])
        return integrals
