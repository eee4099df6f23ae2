import textwrap
from pathlib import Path

import pytest

import agesim

# An SI model with constant rates, but with an age: R0 = 3, S* = 1/3, and i*(a) = exp(−a/2) / 15.
CONSTANT_RATES = """
parameters: {beta: 1.5, mu: 0.1, gamma: 0.4}
definitions:
  H(x): x - 1 - log(x)
  onward(a): integral(beta * endemic(S * i(s)), s, a, inf)
  volterra: endemic(S) * H(S / endemic(S)) + integral(onward(a) * H(i(a) / endemic(i(a))))
compartments:
  S: {initial: 0.9}
  i:
    aged: true
    infected: true
    START
flows:
  - {to: S, flux: mu}
  - {from: S, to: i, rate: beta * i}
  - {from: i, EXIT}
  - {from: [S, i], rate: mu}
"""


@pytest.fixture
def write(tmp_path):
    def written(*parts, name="model"):
        path = tmp_path / f"{name}.yaml"
        path.write_text("\n".join(map(textwrap.dedent, parts)), encoding="utf-8")
        return path

    return written


@pytest.fixture
def constant_rates(write):
    """The file of that model, with a functional and a start of one's choice."""

    def written(
        functional="endemic: volterra",
        start="initial_density: 0.02 * exp(-a)",
        run="end: 60",
        exit="rate: gamma",
    ):
        block = f"lyapunov:\n  {functional}" if functional else ""
        return write(
            CONSTANT_RATES.replace("START", start).replace("EXIT", exit), block, f"simulation: {{{run}}}"
        )

    return written


@pytest.fixture(scope="session")
def shipped():
    """Each shipped scenario is read once."""
    paths = (Path(__file__).parents[3] / "scenarios").rglob("*.yaml")
    return {path.stem: agesim.load(path) for path in paths}
