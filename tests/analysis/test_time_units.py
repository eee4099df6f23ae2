"""The unit of time changes no threshold."""

import pytest

from agesim.analysis.threshold.summary import threshold
from tests.solver.support import case_of


@pytest.mark.parametrize("unit", [1e-6, 1e-3, 1, 1e6])
@pytest.mark.parametrize("shape", [0.05, 0.5])
def test_r0_with_a_hazard_that_is_infinite_at_age_zero(unit, shape):
    found = threshold(
        case_of(f"""
            compartments: {{S: {{initial: 1}}, x: {{aged: true, infected: true}}}}
            flows:
              - {{from: S, to: x, rate: x / {unit}}}
              - {{from: x, after: {{distribution: gamma, shape: {shape}, scale: 10 * {unit}}}}}
              - {{from: x, rate: 0.1 / {unit}}}
        """)
    )
    assert found.r0 == pytest.approx(10 * (1 - 2**-shape), rel=1e-9)
