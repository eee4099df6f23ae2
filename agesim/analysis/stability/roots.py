"""Finds the roots that a census has counted.

Newton's method runs from many seeds on det T with the known roots divided out. Where it converges, the
integrals of (λ − centre)ᵏ d log det T round a small circle give the roots inside, however close together:
Delves and Lyness (1967), doi:10.1090/S0025-5718-1967-0228165-4.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from agesim.analysis.stability.block import Block
from agesim.analysis.stability.counting import Census, root_scale
from agesim.errors import ComputationError
from agesim.numerics.aliases import Array, Numbers

_MOST_ROUNDS, _MOST_ITERATIONS = 12, 40
_SMALLEST_SEED, _FEW_SEEDS = 0.01, 6  # of `root_scale`; and how many there are beside one for each root
_BY_PHASE = 0.8  # the share of seeds put at the heights where the phase turns
_TOWARD_LINE, _MOST_BLOCKED = 0.8, 4  # a step that would cross the line goes so far; only so often
_CONVERGED, _SAME_CENTRE = 1e-6, 1e-4  # relative; the circle then does the rest
_CLEAR_OF_TAIL = 200  # near the abscissa, where the transforms diverge, a root's size is so many distances
_USABLE, _EXACT, _ROUNDING = 1e-3, 1e-8, 1e-12  # how near to a whole number a circle's count comes
_ERROR_MARGIN = 10  # that error is only a sign of the error in the higher sums
_TANGENT_STEPS, _OFF_A_ROOT = 8, 1e-2
_NEARLY_WHOLE = 0.05  # relative, of a multiplicity
_TELLING = 8  # so many power sums show whether roots are one
_CIRCLE = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)
_RADII = (1e-3, 1.5e-4, 2e-5, 7e-3)  # relative to the root's size; tried in turn


def find_roots(block: Block, left: float, pace: float, counted: Census) -> Numbers:
    """All roots right of `left`, both of each pair."""
    if block.known:
        return block.known.roots[block.known.roots.real > left]
    search = _RootSearch(block, left, pace, counted)
    rounds = itertools.chain(search.first_seeds(), *map(search.more_seeds, range(1, _MOST_ROUNDS)))
    while len(search.roots) < counted.number and (seeds := next(rounds, None)) is not None:
        search.run(seeds)
    if len(search.roots) != counted.number:
        message = f"{counted.number} roots lie right of {left:.6g}, but {len(search.roots)} were found"
        raise ComputationError(message)
    return search.roots


class _RootSearch:
    def __init__(self, block: Block, left: float, pace: float, counted: Census) -> None:
        self.block, self.left, self.pace, self.counted = block, left, pace, counted
        self.roots: Numbers = np.zeros(0, complex)
        self.smallest = _SMALLEST_SEED * root_scale(left, pace)
        self.abscissa = max((float(x.kernels.abscissas.max()) for x in block.memories), default=-np.inf)

    def first_seeds(self) -> Iterator[Numbers]:
        """What the census saw, and the roots of T's tangents."""
        _, radius, path, slopes = self.counted
        size = np.abs(slopes)
        peaks = np.flatnonzero((size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:])) + 1
        beside = path[peaks] + 0.5 / size[peaks]
        bases = self.left + np.geomspace(10 * self.smallest, radius, _FEW_SEEDS)
        if self.block.reduction:
            yield np.append(beside, self.left + 0.5 / size[-1])
            yield self._by_tangents(np.append(beside, bases))
        else:
            yield np.concatenate([beside, *(own[own.imag >= 0] for own in self.block.tangent_roots(bases))])

    def more_seeds(self, effort: int) -> Iterator[Numbers]:
        """Ever more points in the box."""
        (_, radius, path, slopes), smallest = self.counted, self.smallest
        random = np.random.default_rng(effort)
        count = (_FEW_SEEDS + (0 if self.block.reduction else int(self.counted.number))) * effort
        across = smallest * (radius / smallest) ** random.random(2 * count)
        # The phase turns along the line at the heights of the roots beside it.
        turning = np.abs(slopes.real * np.gradient(path.imag)) * (path.real == self.left)
        chances = _BY_PHASE * turning / turning.sum() + (1 - _BY_PHASE) / len(path) if turning.any() else None
        up = np.append(random.choice(path.imag, count, p=chances), across[count:] * random.random(count) * 2)
        across[:count] = abs(self.left) * random.random(count) + across[:count] * random.random(count) ** 8
        scattered = self.left + across + 1j * up
        if len(self.block.constant) > 1:
            yield self._by_tangents(np.append(self.roots * (1 + _OFF_A_ROOT), scattered[:count]))
        yield np.append(self._along_chains(), scattered)

    def _by_tangents(self, bases: Numbers) -> Numbers:
        """Roots of T's tangents at the bases, each followed to the nearest root of the tangent there.

        That treats each group's mode by itself, whereas Newton's method on the determinant feels them all.
        Ruhe (1973), doi:10.1137/0710059.
        """
        bases, missing = self._fresh(bases), int(self.counted.number) - len(self.roots)
        wanted, found = _FEW_SEEDS + missing, bases[:0]
        each = min(wanted, _FEW_SEEDS + wanted // max(len(bases), 1))
        seeds = np.concatenate([found, *(self._fresh(own)[:each] for own in self._tangent_roots(bases))])
        for _ in range(_TANGENT_STEPS):
            seeds = self._fresh(seeds, found)
            moved = np.array([own[0] for own in self._tangent_roots(seeds)], complex)
            is_there = np.abs(moved - seeds) < _SAME_CENTRE * np.abs(seeds)
            found, seeds = np.append(found, self._fresh(moved[is_there], found)), moved[~is_there]
            conjugates = (np.abs(found.imag) > _SAME_CENTRE * np.abs(found)).sum()
            if len(found) + conjugates >= missing:
                break
        return found

    def _tangent_roots(self, bases: Numbers) -> list[Numbers]:
        """For each base, nearest first."""
        pairs = zip(self.block.tangent_roots(bases), bases, strict=True)
        return [own[np.argsort(np.abs(own - base))] for own, base in pairs]

    def _fresh(self, seeds: Numbers, taken: Numbers | None = None) -> Numbers:
        """Those in the upper half of the box, without repeats and without the roots that are known."""
        seeds = (seeds.real + 1j * np.abs(seeds.imag))[self._is_inside(seeds)]
        known = self.roots if taken is None else np.append(self.roots, taken)
        same = np.abs(seeds[:, None] - np.append(known, seeds)) <= _SAME_CENTRE * np.abs(seeds[:, None])
        return np.asarray(seeds[~np.tril(same, len(known) - 1).any(axis=1)])

    def _along_chains(self) -> Numbers:
        """The roots of a delay lie in chains, so one that is missing lies between or beyond known ones."""
        known = self.roots[self.roots.imag > 0]
        known = known[np.argsort(known.imag)]
        known = known[np.diff(known, prepend=0) != 0]
        shares = np.array([-1.0, 1 / 3, 0.5, 2 / 3, 2.0])
        return np.ravel(known[:-1, None] + shares * np.diff(known)[:, None])

    def run(self, seeds: Numbers) -> None:
        seeds = seeds[self._is_inside(seeds)]
        blocked, before = np.zeros(len(seeds)), np.full((2, len(seeds)), np.nan, complex)
        for _ in range(_MOST_ITERATIONS):
            if not len(seeds) or len(self.roots) >= self.counted.number:
                return
            steps = -1 / self._deflated(seeds)
            steps[np.isnan(steps)] = 0.0  # T is singular to the last bit
            before, steps = np.array([seeds, steps]), steps * _multiplicities(seeds, steps, *before)
            converged = np.abs(steps) < _CONVERGED * np.maximum(np.abs(seeds), self.pace)
            crosses = seeds.real + steps.real < self.left
            damping = np.where(crosses, _TOWARD_LINE * (self.left - seeds.real) / steps.real, 1.0)
            seeds, blocked = seeds + damping * steps, blocked + (damping < 1)
            seeds = seeds.real + 1j * np.abs(seeds.imag)
            tried = np.zeros(0, complex)
            for centre in seeds[converged]:
                if not np.isclose(tried, centre, rtol=_SAME_CENTRE, atol=0).any():
                    tried = np.append(tried, centre)
                    self._collect(complex(centre))
            going = ~converged & (blocked < _MOST_BLOCKED) & self._is_inside(seeds)
            seeds, blocked, before = seeds[going], blocked[going], before[:, going]

    def _is_inside(self, rates: Numbers) -> Numbers:
        return (rates.real >= self.left) & (np.abs(rates - self.left) < 2 * self.counted.radius)

    def _deflated(self, rates: Numbers) -> Numbers:
        slopes: Numbers = self.block.logarithm(rates)[1] - (1 / (rates[:, None] - self.roots)).sum(axis=1)
        return slopes

    def _collect(self, guess: complex) -> None:
        least_error, roots = _USABLE, np.zeros(0, complex)
        for share in _RADII:
            radius = share * min(max(abs(guess), self.pace), _CLEAR_OF_TAIL * (guess.real - self.abscissa))
            is_real = guess.imag < radius / 4
            centre, radius = (guess.real, radius) if is_real else (guess, min(radius, guess.imag / 4))
            weights = self._deflated(centre + radius * _CIRCLE) * radius * _CIRCLE / len(_CIRCLE)
            count = np.round(weights.sum().real)
            error = float(abs(weights.sum() - count))
            if error < least_error and count >= 0:
                powers = np.arange(1, min(count, len(_CIRCLE) - 1) + 1)
                sums = (weights * _CIRCLE ** powers[:, None]).sum(axis=1)
                found = centre + radius * _with_power_sums(sums.real if is_real else sums, int(count), error)
                if len(found) == count:
                    least_error, roots = error, found if is_real else np.append(found, found.conj())
            if least_error < _EXACT:
                break
        self.roots = np.append(self.roots, roots[roots.real > self.left])


def _multiplicities(seeds: Numbers, steps: Numbers, earlier_seeds: Numbers, earlier_steps: Numbers) -> Array:
    """Newton's step goes 1/m of the way to an m-fold root, as equal groups have. Two steps tell m.

    A double root is reached soon enough without that.
    """
    estimates = (seeds - earlier_seeds) / (earlier_steps - steps)
    whole = np.round(estimates.real)
    return np.where((whole > 2) & (np.abs(estimates - whole) < _NEARLY_WHOLE * whole), whole, 1.0)


def _with_power_sums(sums: Numbers, count: int, error: float) -> Numbers:
    """The numbers whose kth powers add up to sums[k − 1]. If errors alone could part them, they are one.

    Of more numbers than sums, there are none unless they are one.
    """
    blur = _ERROR_MARGIN * error + _ROUNDING
    if count > 2:
        if_one = (sums[0] / count) ** np.arange(1, len(sums) + 1)
        if np.abs(sums / count - if_one)[:_TELLING].max() < blur:
            return np.full(count, sums[0] / count, complex)
    if count > len(sums):
        return np.zeros(0, complex)
    coefficients = [1.0]
    for k in range(1, len(sums) + 1):
        coefficients.append(-np.dot(coefficients, sums[:k][::-1]) / k)
    roots = np.roots(coefficients).astype(complex)
    if len(roots) > 1 and np.abs(roots - roots.mean()).max() ** len(roots) < blur:
        return np.full(len(roots), sums[0] / len(roots), complex)
    return roots
