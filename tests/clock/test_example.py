"""The measles example, against one life by matrix exponentials."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import fsolve

import agesim

EXAMPLE = Path(__file__).parents[2] / "scenarios" / "examples" / "measles.yaml"
CONTACTS = np.array([[3, 3], [3, 23]])  # away from school, and at school


def time_ill(forces, depletion):
    """Of one newborn, away from school and at school. The state is S, I and those two times."""
    life = np.array([1.0, 0, 0, 0])
    for young, old in itertools.pairwise([0.5, 1, 5, 18, 75]):
        rates, at_school = np.zeros((4, 4)), int(young == 5)
        rates[:2, :2] = [[-depletion * forces[at_school], 0], [forces[at_school], -26]]
        rates[2 + at_school, 1] = 1
        life = expm(rates * (old - young)) @ life * [0.4 if old == 1 else 1, 1, 1, 1]
    return life[2:]


def test_its_r0_and_its_endemic_state():
    found = agesim.load(EXAMPLE).r0()
    generations = CONTACTS @ np.transpose([time_ill(unit, 0) for unit in np.eye(2)])
    forces = fsolve(lambda x: CONTACTS @ time_ill(x, 1) / x - 1, [0.05, 0.3], xtol=1e-12)
    assert found.r0 == pytest.approx(np.linalg.eigvals(generations).real.max(), rel=1e-9)
    assert found.report()["endemic"]["I"] == pytest.approx(1000 * time_ill(forces, 1).sum(), rel=1e-9)
