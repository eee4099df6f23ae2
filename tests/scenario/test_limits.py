"""Past a limit, a refusal that gives it. tests/benchmarks/scaling.py measures how soon it comes."""

import re

import pytest

from agesim import limits
from agesim.scenario.load import load_scenario
from tests.scenario.oversized import OVERSIZED, write
from tests.scenario.support import ROOT, problems


@pytest.mark.parametrize("name", OVERSIZED)
def test_a_refusal_gives_the_limit(name, tmp_path):
    found = problems(load_scenario, write(name, tmp_path))
    assert any(re.search(rf"limit of (.* or )?{OVERSIZED[name][0]:,} ", item.message) for item in found)
    assert all(len(str(item)) < 1000 for item in found)


def test_the_manual_gives_every_limit():
    page = (ROOT / "docs/limits.md").read_text(encoding="utf-8")
    for name, value in vars(limits).items():
        assert not name.isupper() or f"| {value:,} " in page, name
