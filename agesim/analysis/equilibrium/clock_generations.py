"""R0 and the growth rate of a model with a clock, on which new infections come at all ages.

Near the disease-free state the equations at rest are linear: ξ = A ξ. With new infections divided by R and
everything later discounted at the rate λ, the infection just sustains itself where A(R, λ) has the spectral
radius 1. That gives R0 at λ = 0, which is the spectral radius of the next-generation operator over the age
at infection (Inaba 2017, doi:10.1007/978-981-10-0188-8); and the growth rate at R = 1. A clock's part of A
is what a few cases, too few to change anything else, do to one life.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from agesim.analysis.equilibrium.clock_loop import Loop
from agesim.analysis.equilibrium.equations import RestEquations
from agesim.analysis.equilibrium.next_generation import Onset
from agesim.analysis.equilibrium.points import Points
from agesim.errors import AgesimError
from agesim.numerics.aliases import Array, Flags
from agesim.numerics.batched import indices


class ClockGenerations:
    """As `Generations`, by point. One that fails has NaN."""

    def __init__(
        self, equations: RestEquations, points: Points, x: Array, flows: Onset, among: Flags, new: Flags
    ) -> None:
        self.equations, self.flows, self._points, self._loops = equations, flows, points, list[Loop]()
        for k in range(len(x)):
            own = flows._replace(
                slopes=flows.slopes[k, None], weighed=[item[k : k + 1] for item in flows.weighed]
            )
            self._loops.append(Loop(equations, points[indices([k])], x[k], own, among, new))

    def _each(self, find: Callable[[Loop], Array | float], *shape: int) -> Array:
        found = np.full((len(self._loops), *shape), np.nan)
        for row, loop in enumerate(self._loops):
            try:
                found[row] = loop.settled(find)
            except AgesimError as error:
                self._points.fail(row, error)
        return found

    @cached_property
    def r0(self) -> Array:
        return self._each(lambda loop: loop.r0)

    def r0_of(self, part: Flags) -> Array:
        return self._each(lambda loop: loop.restricted(part).settled(lambda own: own.r0))

    def leading_cases(self) -> Array:
        return self._each(lambda loop: loop.unknowns(loop.eigenvectors[0]), self.equations.size)

    def first_cases(self) -> Array:
        return self._each(lambda loop: loop.unknowns(loop.first_cases()), self.equations.size)

    def shares(self, parts: Sequence[Flags]) -> Array:
        """Of R0, by set of new terms and point."""
        return self._each(lambda loop: loop.shares(parts), len(parts)).T

    def generation_time(self, _: Array) -> Array:
        return self._each(lambda loop: loop.generation_time())

    def growth_rates(self) -> Array:
        return self._each(lambda loop: loop.growth_rate())

    def new_cases(self) -> Array:
        """By point and compartment, along the leading eigenvector."""
        return self._each(lambda loop: loop.new_cases(), self.equations.cell_count)
