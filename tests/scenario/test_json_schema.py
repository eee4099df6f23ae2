"""An editor that uses the JSON Schema accepts good scenarios and marks misspelt keys."""

import jsonschema
import pytest
import yaml

from agesim.scenario.schema import json_schema
from tests.scenario.support import ROOT, SHIPPED

GOOD = SHIPPED + [
    path for path in sorted(ROOT.glob("tests/cases/*.yaml")) if not path.name.startswith("bad-")
]
FULL = """\
groups:
  g: [x, y]
  h: 2
  k: {table: k.csv, column: 1}
parameters:
  p[g]: {x: 1, y: 2}
  q[g, h]: [[1, 2], [3, 4]]
  r[k]: {table: k.csv, value: 2, by: 1}
presets: {z: {p: [1, 2]}}
definitions:
  f(a): {table: f.csv, x: 1, y: 2, interpolate: step}
compartments:
  S:
  i: {aged: true}
flows:
  - {from: i, after: {distribution: gamma, mean: 1, sd: 1}}
events:
  - {at: [1, 2], to: {S: 1}, count: 1}
lyapunov: {endemic: S}
simulation: {end: 1, profiles: {age_step: 1}}
"""


@pytest.fixture(scope="module")
def validator():
    jsonschema.Draft202012Validator.check_schema(json_schema())
    return jsonschema.Draft202012Validator(json_schema())


def test_good_scenarios_validate(validator):
    for text in [FULL, *(path.read_text(encoding="utf-8") for path in GOOD)]:
        validator.validate(yaml.safe_load(text))


@pytest.mark.parametrize(
    "word",
    [
        "flows",
        "compartments",
        "table",
        "column",
        "value",
        "step}",
        "aged",
        "after",
        "gamma",
        "sd",
        "count",
        "endemic",
        "age_step",
    ],
)
def test_a_misspelt_word_does_not_validate(validator, word):
    assert not validator.is_valid(yaml.safe_load(FULL.replace(word, "x" + word)))


def test_every_key_has_a_description():
    schema = json_schema()
    for section in [schema, *schema["$defs"].values()]:
        for key, entry in section["properties"].items():
            assert key.isidentifier()
            assert entry["description"].endswith(".")
