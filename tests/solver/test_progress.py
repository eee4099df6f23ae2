"""The fraction done follows the steps, not the model's time."""

import numpy as np
from pytest import approx

from agesim.solver.work_left import WorkLeft


def test_a_second_solve_is_half_done_where_the_first_had_taken_half_its_steps():
    seen = []
    work = WorkLeft(seen.append)
    work.of_solve(2, None)(1.0)
    second = work.of_solve(1, np.array([0.0, 1, 2, 3, 100]))
    for share in (0, 0.02, 1):
        second(share)
    assert seen[0] == approx(seen[1]) and seen[2] == approx((seen[1] + seen[3]) / 2)
    work.of_solve(3, None)(0.0)
    assert seen[4] < 0.5 < seen[3] < 1
