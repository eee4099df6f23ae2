"""Two small scenarios whose measures are known in closed form."""

import pytest

import agesim
from agesim.sweep import compute
from agesim.sweep.request import read_request

# R0 = beta / (gamma + mu), the growth rate is beta - gamma - mu, and the endemic S is 1 / R0.
EPIDEMIC = """\
name: epidemic
parameters: {beta: 0.6, days: 5, gamma: 1 / days, mu: 0.05}
presets: {short: {days: 2}}
compartments:
  S: {initial: 0.99}
  i: {aged: true, infected: true, initial: 0.01}
flows:
  - {to: S, flux: mu}
  - {from: S, to: i, rate: beta * i}
  - {from: i, rate: gamma}
  - {from: [S, i], rate: mu}
simulation: {end: 10, every: 5}
"""

# X = exp(-k t) feeds Y, which decays at m; Z = 1 / (1 - c t) blows up.
CHAIN = """\
name: chain
parameters: {k: 1, m: 0.25, c: 0, last: 8, start: 1, spare: 1}
compartments:
  X: {initial: start}
  Y: {}
  Z: {initial: 1}
flows:
  - {from: X, to: Y, rate: k}
  - {from: Y, rate: m}
  - {to: Z, flux: c * Z^2}
outputs: {both: X + Y}
simulation: {end: last, every: 2}
"""


@pytest.fixture
def epidemic(tmp_path):
    (path := tmp_path / "epidemic.yaml").write_text(EPIDEMIC)
    return path


@pytest.fixture
def chain(tmp_path):
    (path := tmp_path / "chain.yaml").write_text(CHAIN)
    return path


@pytest.fixture
def computer(epidemic):
    """Of a sweep with 8 chunks of two points, which both analyses and simulates."""
    model, axes = agesim.load(epidemic), [("beta", "0.1:2:4"), ("days", "1:9:4")]
    request = read_request(model._scenario, axes, None, ["r0,endemic_i,peak_i"], True, None, 0.0)
    return compute.Computer(model._plan(request, 10**6))


@pytest.fixture
def computed(monkeypatch):
    """The numbers of the chunks that this process computes. Ctrl-C comes when there are `stop_at`."""

    class Numbers(list):
        stop_at = None

    numbers, chunk = Numbers(), compute.Computer.chunk

    def counted(self, number):
        if len(numbers) == numbers.stop_at:
            numbers.stop_at = None
            raise KeyboardInterrupt
        numbers.append(number)
        return chunk(self, number)

    monkeypatch.setattr(compute.Computer, "chunk", counted)
    return numbers


@pytest.fixture
def contents():
    """All of a result but its command, in a form that is equal only if every bit is."""

    def of(path):
        tree = agesim.read(path)._tree
        del tree.attributes["command"]
        found = {}
        for place, group in tree.walk():
            found[place] = group.attributes
            for name, item in group.variables.items():
                values = item.values.tolist() if item.values.dtype == object else item.values.tobytes()
                found[f"{place}/{name}"] = (item.axes, item.attributes, item.values.shape, values)
        return found

    return of
