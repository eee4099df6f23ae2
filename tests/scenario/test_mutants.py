"""Whatever is done to a shipped scenario, reading ends in a model or in located messages."""

import random
import re
from dataclasses import replace

import pytest

from agesim.errors import InputError
from agesim.model.listing import Listing
from agesim.model.renewal import build_system
from agesim.results.unpack import unpack
from agesim.scenario.load import load_scenario, scenario_from_source
from agesim.scenario.parameters import chosen_parameters
from tests.scenario.mutations import mutated, without_comments
from tests.scenario.support import SHIPPED


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_a_mutant_is_read_or_refused(path):
    source = load_scenario(path).source
    rng, original, refused = random.Random(path.stem), without_comments(source.text), 0
    for _ in range(80):
        text = mutated(original, rng, most=2)
        try:
            scenario = scenario_from_source(replace(source, text=text))
            build_system(scenario)
            listing = Listing(scenario, chosen_parameters(scenario, None, {}))
        except InputError as error:
            assert all(problem.place for problem in error.problems), text
            assert str(error).replace("\n", "").isprintable()
            refused += 1
        else:
            assert listing.text(ascii_only=True).isascii()
            assert listing.latex().startswith("Groups" if scenario.groups else "Equations")
    assert 0 < refused < 80


def _with_other_number(text, rng):
    """Most other mutations never reach the solver."""
    found = rng.choice(list(re.finditer(r"(?<![\w.])\d+\.?\d*(?![\w.])", text.partition("simulation:")[0])))
    return text[: found.start()] + rng.choice(["0", "-1", "inf", "0.37", "3"]) + text[found.end() :]


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_a_mutant_runs_to_sound_numbers_or_a_message(path, cli, tmp_path):
    scenario = load_scenario(path)
    unpack(scenario.source, tmp_path / "m.yaml", force=False)  # for its tables
    rng, original = random.Random(path.stem), without_comments(scenario.source.text)
    original = original[re.search(r"(?m)^(groups|parameters|definitions|compartments):", original).start() :]
    ran = 0
    for _ in range(6):
        (tmp_path / "m.yaml").write_text(text := _with_other_number(original, rng), encoding="utf-8")
        outcome = cli("run", "m.yaml", "--json", "--quiet", "--tolerance", "1e-3")
        if outcome.status == 0:
            final = outcome.json["final"]
            assert all(final[name] >= 0 for name in scenario.compartments), text
            ran += 1
        elif outcome.status == 2:
            assert re.match(r"m\.yaml:\d+:\d+: ", outcome.err), text
        else:
            assert outcome.status == 3, text
            assert re.search(r"m\.yaml:\d+:\d+: |at t = ", outcome.err), text
    assert ran, "every mutant was refused, so none tried the solver"
