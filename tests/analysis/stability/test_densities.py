"""Stays and weights that are given by a density, against chains of ODEs and closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import fsolve

from agesim.analysis.stability.verdicts import stability
from agesim.analysis.threshold.summary import threshold
from tests.analysis.models import from_document
from tests.analysis.stability.test_stability import upper

STAY = {"after": {"density": "gamma_pdf(a, 4, 1.5)"}}


def sirs(stay, rate):
    return {
        "compartments": {
            "S": {"initial": 1e6},
            "i": {"aged": True, "infected": True, "initial": 10},
            "R": {},
        },
        "flows": [
            {"from": "S", "to": "i", "rate": "0.4 * i / 1e6"},
            {"from": "i", "to": "R", **stay},
            {"from": "i", "to": "R", "rate": rate},
            {"from": "R", "to": "S", "rate": 0.005},
        ],
    }


@pytest.mark.parametrize("care", [0.02, 1e-4])
def test_a_short_stay_beside_a_slow_exit_that_depends_on_the_state(care):
    """The response to the state is an integral over ages a thousand times as great as the stay."""

    def chain(y):
        ill, immune, total = y[:4], y[4], y[:4].sum()
        cure, onward = care / (1 + total / 1000), ill / 1.5
        arriving = np.append(0.4 * (1e6 + 10 - total - immune) * total / 1e6, onward[:3])
        return np.append(arriving - onward - cure * ill, onward[3] + cure * total - 0.005 * immune)

    y = fsolve(chain, [4200] * 4 + [5.6e5], xtol=1e-13)
    roots = np.linalg.eigvals([chain(y + 1e-20j * step).imag / 1e-20 for step in np.eye(5)])
    found = stability(from_document(sirs(STAY, f"{care} / (1 + i / 1000)"))).equilibria[1]
    assert found.state["i"] == approx(y[:4].sum(), rel=1e-10)
    assert found.roots == approx(upper(roots, found.searched_to), rel=1e-10)


@pytest.mark.parametrize(
    ("stay", "same"),
    [
        ({"density": "2 * 27 / (3 + a)^3 / 3"}, {"rate": "2 / (3 + a)"}),
        (
            {"density": "lognormal_pdf(a, 1.5, 0.5)"},
            {"after": {"distribution": "lognormal", "meanlog": 1.5, "sdlog": 0.5}},
        ),
        (
            {"density": "gamma_pdf(a, 0.5, 12)"},
            {"after": {"distribution": "gamma", "shape": 0.5, "scale": 12}},
        ),
        (
            {"density": "(2 < a) / 8", "until": 10},
            {"after": {"distribution": "uniform", "low": 2, "high": 10}},
        ),
    ],
    ids=["power", "lognormal", "singular", "bounded"],
)
def test_a_density_gives_what_its_hazard_gives(stay, same):
    rate = "0.01 + 0.02 / (1 + i / 1000)"
    found, wanted = (stability(from_document(sirs(x, rate))) for x in ({"after": stay}, same))
    assert found.r0 == approx(wanted.r0, rel=1e-10)
    for one, other in zip(found.equilibria, wanted.equilibria, strict=True):
        assert one.state == approx(other.state, rel=1e-9)
        assert one.roots[:1] == approx(other.roots[:1], rel=1e-9)


def test_short_stays_are_not_lost_among_far_longer_ones():
    stay = {"density": "(gamma_pdf(a, 4, 1.5) + gamma_pdf(a, 4, 25000)) / 2", "until": 2e6}
    found = threshold(from_document(sirs({"after": stay}, 0)))
    assert found.r0 == approx(0.4 * (6 + 1e5) / 2, rel=1e-10)
