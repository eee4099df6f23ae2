"""Whatever is done to a shipped scenario, reading ends in a model or in located messages."""

import random

import pytest

from agesim.errors import InputError
from agesim.model.build import build_system
from agesim.scenario.listing import Listing
from agesim.scenario.parameters import chosen_parameters
from tests.scenario.mutations import mutated, without_comments
from tests.scenario.support import SHIPPED, read


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_a_mutant_is_read_or_refused(path):
    rng, original, refused = random.Random(path.stem), without_comments(path.read_text(encoding="utf-8")), 0
    for _ in range(150):
        text = mutated(original, rng, most=2)
        try:
            scenario = read(text)
            build_system(scenario)
            listing = Listing(scenario, chosen_parameters(scenario, None, {}))
        except InputError as error:
            assert all(problem.place for problem in error.problems), text
            assert str(error).replace("\n", "").isprintable()
            refused += 1
        else:
            assert listing.text(ascii_only=True).isascii()
            assert listing.latex().startswith("Equations")
    assert 0 < refused < 150
