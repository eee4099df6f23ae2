"""Results with a shared clock, fresh or kept from format 1. `clock.yaml` gives the values in closed form."""

import numpy as np
import pytest

import agesim
from tests.fixtures.kinds import CLOCK, kept_with_clock


@pytest.fixture(params=["fresh", "format-1"])
def result(request):
    if request.param == "fresh":
        return lambda kind: getattr(agesim.load(CLOCK), kind)()
    return lambda kind: agesim.read(kept_with_clock(kind))


def test_a_run(result):
    run = result("run")
    assert run["trajectory/I"] == pytest.approx([0.5] * 3, rel=1e-6)
    assert run["profiles/S/density"][-1] == pytest.approx(np.exp(-2 * run["profiles/S/age"]), rel=1e-6)
    assert run["profiles/S/force_of_infection"] == pytest.approx(np.full((3, 7), 1.5), rel=1e-6)


def test_a_threshold_report(result):
    report = result("r0").report()
    assert (report["r0"], report["mean_age_at_infection"]) == pytest.approx((4, 0.5), rel=1e-9)
    assert report["endemic"] == pytest.approx({"S": 0.5, "I": 0.5, "R": 1}, rel=1e-9)
