"""One prepared problem serves many solves, in any order and from any thread."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import agesim
from agesim.numerics.fitter import Fitter
from agesim.scenario.checked import count
from tests.solver.support import assert_close, case_of

COHORT = """
parameters: {births: 1, slope: 0.5, stay: 3, older: 2}
compartments: {x: {aged: true, initial_density: a < older}}
flows:
  - {to: x, flux: births}
  - {from: x, rate: slope / (1 + a)}
  - {from: x, after: stay}
simulation: {end: 0.5}
"""


def solved(case, **values):
    solution = case.problem.solve(case.with_values(values).bindings, 0.5, 1e-9)
    return solution.values([count("x")], [0.5])[0, 0]


def exact(births=1, slope=0.5, stay=3, older=2):
    """Survival is (1 + a)^−slope. The start's part is a smooth integral."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    half = min(older, stay - 0.5) / 2
    ages = half * (1 + nodes)
    start = half * weights @ ((1 + ages) / (1.5 + ages)) ** slope
    return births * (1.5 ** (1 - slope) - 1) / (1 - slope) + start


def test_a_kept_fit_never_serves_other_parameters():
    case, random = case_of(COHORT), np.random.default_rng(0)
    choices = {"births": [1, 2], "slope": [0.5, 2], "stay": [2.25, 3], "older": [1, 2]}
    for _ in range(60):  # sixteen sets, so fits are found again, and also pushed out
        values = {name: float(random.choice(options)) for name, options in choices.items()}
        assert_close(solved(case, **values), exact(**values), 1e-9)


@pytest.mark.parametrize(("changed", "is_fitted"), [({"births": 2}, False), ({"slope": 2}, True)])
def test_a_kernel_is_fitted_again_only_for_a_parameter_that_it_uses(monkeypatch, changed, is_fitted):
    case, fits, fit = case_of(COHORT), [], Fitter.fit
    solved(case)
    monkeypatch.setattr(Fitter, "fit", lambda *given, **named: fits.append(1) or fit(*given, **named))
    assert_close(solved(case, **changed), exact(**changed), 1e-9)
    assert bool(fits) == is_fitted


def test_threads_share_a_model(tmp_path):
    (tmp_path / "cohort.yaml").write_text(COHORT, encoding="utf-8")
    model, slopes = agesim.load(tmp_path / "cohort.yaml"), np.linspace(1.5, 4, 48).tolist()
    with ThreadPoolExecutor(4) as pool:
        finals = list(pool.map(lambda slope: model.with_parameters(slope=slope).run().final["x"], slopes))
    assert_close(finals, [exact(slope=slope) for slope in slopes])
