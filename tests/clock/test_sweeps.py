"""Sweeps on a clock, and that only models with a clock load its compiled code."""

import numpy as np

from tests.native.test_compilation import ROOT, python
from tests.plots.support import written

# Rates ignore age and the total stays 2, so I is logistic, with the rate 2 beta − 1.5.
SIS = """
parameters: {beta: 1}
compartments:
  S: {clock: life, initial_density: 0.9 * exp(-a / 2)}
  I: {clock: life, infected: true, initial_density: 0.1 * exp(-a / 2)}
flows:
  - {to: S, flux: 1}
  - {from: S, to: I, rate: beta * I}
  - {from: I, to: S, rate: 1}
  - {from: [S, I], rate: 0.5}
simulation: {end: 2}
"""
WITHOUT_A_CLOCK = """
import sys
import agesim
from agesim.solver import compilation
model = agesim.load("scenarios/sir-infection-age.yaml")
compilation.compile_all()
model.run(), model.stability()
print("agesim.solver.cohorts.interface" in sys.modules)
from agesim.solver.cohorts.interface import serve
compilation.compile_all()
print(serve._code is not None)
compilation.compile_all(with_clocks=True)
print(serve._code is not None)
"""


def test_measures_against_the_logistic_equation(tmp_path):
    beta = np.array([0.8, 1, 2])
    measures = "r0,growth_rate,endemic_I,final_I"
    found = written(tmp_path, SIS).sweep({"beta": beta}, measures=measures, jobs=2).measures
    rate = 2 * beta - 1.5
    level = rate / beta
    wanted = [
        beta / 0.75,
        rate,
        level,
        level / (1 + (level / 0.2 - 1) * np.exp(-2 * rate)),
    ]
    np.testing.assert_allclose(list(found.values()), wanted, rtol=1e-6)


def test_a_model_without_a_clock_neither_imports_nor_compiles_its_code():
    assert python(WITHOUT_A_CLOCK, ROOT).split() == ["False", "False", "True"]
