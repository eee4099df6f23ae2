"""Radau collocation of ψ' = (J(a) − λ) ψ + G(a) w on panels of age, for many λ at once.

The cells are solved class by class, each after those that it takes from. On a panel the matrix of a class is
diagonalised once, so that a further λ costs only two products. Each result comes with its derivative by λ.
"""

import itertools

import numpy as np

from agesim.numerics.aliases import Array, Indices, Numbers
from agesim.solver.radau.tableau import BUTCHER_COLUMNS, STAGE_WEIGHTS, STAGES

_INVERSE = np.linalg.inv(np.asarray(BUTCHER_COLUMNS).T)
_ILL_CONDITIONED = 3e5  # of eigenvectors; those of Radau's matrix alone have about 1e4


class _Resolvent:
    """(M + λ)⁻¹ by panel. Equal rates in a row, as of Erlang's stages, may leave M without eigenvectors."""

    def __init__(self, matrices: Array) -> None:
        self._values, self._vectors = np.linalg.eig(matrices.astype(complex))
        self._defective = np.flatnonzero(~(np.linalg.cond(self._vectors) < _ILL_CONDITIONED))
        self._vectors[self._defective], self._matrices = np.eye(matrices.shape[1]), matrices[self._defective]
        self._inverses = np.linalg.inv(self._vectors)

    def solved(self, right: Numbers, rates: Numbers) -> Numbers:
        """By panel, row, order of derivative, column and rate."""
        shape, flat = right.shape, (*right.shape[:2], -1)
        factors = 1 / (self._values[..., None, None] + rates)
        modes = (self._inverses @ right.reshape(flat)).reshape(shape)
        modes[:, :, 0] *= factors
        modes[:, :, 1] -= modes[:, :, 0]
        modes[:, :, 1] *= factors
        found: Numbers = (self._vectors @ modes.reshape(flat)).reshape(shape)
        if len(self._defective):
            inverses = np.linalg.inv(self._matrices + rates[:, None, None, None] * np.eye(shape[1]))
            value, slope = right[self._defective].transpose(2, 4, 0, 1, 3)
            value = inverses @ value
            found[self._defective] = np.array([value, inverses @ (slope - value)]).transpose(2, 3, 0, 4, 1)
        return found


class AgePanels:
    """`slopes` are by panel and stage: of ψ' and then the outputs' bodies, by ψ and then the inputs w."""

    def __init__(self, widths: Array, slopes: Array, class_sizes: Indices) -> None:
        cells = self._cells = int(class_sizes.sum())
        self._classes = [slice(*ends) for ends in itertools.pairwise(np.cumsum([0, *class_sizes]).tolist())]
        self._changes, per_width = np.ascontiguousarray(slopes[:, :, :cells]), 1 / widths[:, None, None]
        self._forcing = self._changes.copy()
        self._forcing[..., :cells] = (_INVERSE.sum(axis=1)[:, None] * per_width)[..., None] * np.eye(cells)
        bodies = slopes[:, :, cells:] * (widths[:, None] * STAGE_WEIGHTS)[..., None, None]
        self._integrals = bodies[..., :cells].swapaxes(1, 2).reshape(len(widths), -1, STAGES * cells)
        self._direct = bodies.sum(axis=1) * (np.arange(slopes.shape[3]) >= cells)
        self._resolvents = []
        for own in self._classes:
            size = own.stop - own.start
            coupling = np.einsum("psij,st->psitj", self._changes[:, :, own, own], np.eye(STAGES))
            matrices = np.kron(_INVERSE, np.eye(size)) * per_width - coupling.reshape(
                -1, *[STAGES * size] * 2
            )
            self._resolvents.append(_Resolvent(matrices))

    @property
    def values_per_rate(self) -> int:
        return 2 * self._forcing.size

    def maps(self, rates: Numbers) -> Numbers:
        """From ψ at its start and w, to ψ at its end and the outputs. By panel, order and rate."""
        panels, _, cells, columns = self._forcing.shape
        stages = np.zeros((panels, STAGES, cells, 2, columns, len(rates)), complex)
        as_reals = stages.reshape(panels, STAGES, cells, -1).view(float)
        for own, resolvent in zip(self._classes, self._resolvents, strict=True):
            right = (self._changes[:, :, own, : own.start] @ as_reals[:, :, : own.start]).view(complex)
            right = right.reshape(panels, -1, *stages.shape[3:])
            right[:, :, 0] += self._forcing[:, :, own].reshape(panels, -1, columns, 1)
            stages[:, :, own] = resolvent.solved(right, rates).reshape(panels, STAGES, -1, *stages.shape[3:])
        outputs = (self._integrals @ as_reals.reshape(panels, STAGES * cells, -1)).view(complex)
        outputs = outputs.reshape(panels, -1, *stages.shape[3:])
        outputs[:, :, 0] += self._direct[..., None]
        return np.ascontiguousarray(np.hstack([stages[:, -1], outputs]).transpose(0, 2, 4, 1, 3))
