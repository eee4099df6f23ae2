"""Graphs, sparse systems, spectral radii and reduced determinants, against dense NumPy and SciPy."""

import numpy as np
import pytest
from pytest import approx
from scipy.sparse.csgraph import shortest_path

from agesim.numerics.graphs import Graph
from agesim.numerics.m_matrices import HUGE, Moves, inverse_of_moves
from agesim.numerics.perron import perron_root
from agesim.numerics.reduction import Reduction, Summands
from agesim.numerics.sparse import LARGE, LinearSystems, Sparse


def sparse(matrix):
    rows, columns = np.nonzero(matrix)
    return Sparse(rows, columns, matrix[None, rows, columns], matrix.shape)


def scattered(size, each, seed=0):
    random = np.random.default_rng(seed)
    return random.random((size, size)) * (random.random((size, size)) < each / size)


@pytest.mark.parametrize("seed", range(5))
def test_paths_and_components(seed):
    links, values = scattered(40, 1.4, seed), np.random.default_rng(seed).random(40)
    graph, reach = Graph(40, *np.nonzero(links)), shortest_path(links) < np.inf
    numbers = graph.components
    assert ((numbers[:, None] == numbers) == (reach & reach.T)).all()
    assert (numbers[graph.sources] >= numbers[graph.targets]).all()
    assert (graph.reached(values < 0.1) == reach[values < 0.1].any(axis=0)).all()
    assert (graph.least_ahead(values) == np.where(reach, values, np.inf).min(axis=1)).all()


@pytest.mark.parametrize("seed", range(4))
def test_sparse_systems_and_their_signs(seed):
    random = np.random.default_rng(seed)
    matrix = random.permutation(scattered(LARGE, 2, seed) + np.diag(random.choice([-3, 3], LARGE)))
    systems, right = LinearSystems(sparse(matrix), 1 + random.random((1, LARGE))), random.random((1, LARGE))
    assert matrix @ systems.solve(right)[0] == approx(right[0])
    assert systems.signs() == np.linalg.slogdet(matrix).sign


@pytest.mark.parametrize(("size", "each"), [(60, 30), (60, 1.3), (60, 0.3)])
def test_the_spectral_radius(size, each):
    matrix = scattered(size, each)
    assert perron_root(matrix[None])[0] == approx(np.linalg.eigvals(matrix).real.max(), rel=1e-11, abs=1e-14)


@pytest.mark.parametrize("size", [150, LARGE])
def test_the_spectral_radius_of_a_drift_that_defeats_eigenvalue_routines(size):
    with np.errstate(all="ignore"):
        found = perron_root(sparse(np.eye(size, k=1) + 0.25 * np.eye(size, k=-1)))[0]
    assert found == approx(np.cos(np.pi / (size + 1)), rel=1e-12)


def test_moves_keep_their_zeros_and_tell_who_never_leaves():
    rates = scattered(LARGE, 1.2)
    matrix = np.diag(rates.sum(axis=0) + 0.1) - rates
    found = Moves(sparse(matrix)).columns(np.arange(7))[0]
    assert found == approx(np.linalg.inv(matrix)[:, :7]) and (found >= 0).all()
    ring = np.eye(50) - np.roll(np.eye(50), 1, axis=0)
    assert (inverse_of_moves(ring[None] / 3) > HUGE**0.9).all()


def test_a_reduced_determinant():
    size, rates = 60, np.array([0.3 + 1j, -2 + 0.1j])
    parts = np.array([scattered(size, 1.5) + np.eye(size), np.eye(size), scattered(size, 0.5, 1)])
    parts[2, :10] = scattered(size, 40, 2)[:10]
    functions, rows, columns = np.nonzero(parts)
    reduction = Reduction(size, Summands(rows, columns, functions, parts[functions, rows, columns]))
    values, slopes = np.array([[rates**0, rates, np.exp(rates)], [0 * rates, rates**0, np.exp(rates)]]).mT
    reduced, is_sure = reduction.reduced(values, slopes)
    logs, changes = reduced.logarithm()
    value, slope = np.tensordot(values, parts, 1), np.tensordot(slopes, parts, 1)
    assert reduction.size < size / 2 and is_sure.all()
    assert np.exp(logs) == approx(np.linalg.det(value), rel=1e-11)
    assert changes == approx(np.trace(np.linalg.solve(value, slope), axis1=1, axis2=2), rel=1e-11)
