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
    assert any(re.search(rf"limit of (.* or )?{OVERSIZED[name][0]:,}( |$)", item.message) for item in found)
    assert all(len(str(item)) < 1000 for item in found)


# How the row of each limit begins, in the order of the page
ROWS = {
    "SCENARIO_BYTES": "The file",
    "YAML_VALUES": "Keys and values",
    "YAML_NESTING": "Nesting",
    "COMPARTMENTS": "Compartments",
    "FLOWS": "Flows and events",
    "STAYS": "Flows with `after`",
    "NAME_LENGTH": "A name",
    "PROBLEMS": "Errors",
    "FORMULA_CHARACTERS": "One formula",
    "FORMULA_NESTING": "Its brackets",
    "SYMBOLS": "Numbers, names and signs",
    "EXPANDED_OPERATIONS": "Operations",
    "EXPANDED_DEPTH": "The depth",
    "INTEGRAL_NESTING": "Integrals",
    "GROUPINGS": "Groupings",
    "GROUPS": "Labels",
    "CELLS": "Cells of all compartments",
    "ARRAY_CELLS": "Cells of one parameter",
    "TABLES": "Tables",
    "TABLE_BYTES": "Their text files",
    "WORKBOOK_BYTES": "Their workbooks",
    "TABLE_ROWS": "Rows of one file",
    "TABLE_CELLS": "Cells",
    "ROWS_OF_ALL_TABLES": "Rows of all tables",
    "CELLS_OF_ALL_TABLES": "Cells of all files",
    "OUTPUT_VALUES": "Values recorded",
    "STEPS": "Steps",
    "EVENTS": "Events",
    "RANDOM_STARTS": "Random starts",
    "CELLS_BESIDE_RUN": "Cells of a model",
    "PANELS": "Pieces",
    "COHORT_VALUES": "Values that hold the densities",
    "FIELD_MODES": "Terms of a kernel",
    "CELLS_AT_REST": "Cells of all compartments, for R0",
    "NEWLY_INFECTED_CELLS": "Cells that new infections",
    "FLOW_CELLS_AT_REST": "Cells of all flows",
    "SLOPES_AT_REST": "Links",
    "DENSE_UNKNOWNS": "Unknowns at rest",
    "SWEEP_POINTS": "Points",
    "SWEEP_AXES": "Grids",
    "SWEEP_AXIS_VALUES": "Values on one grid",
    "SWEEP_VALUES": "Values stored",
    "SWEEP_JOBS": "`--jobs`",
    "SWEEP_SHARDS": "Shards",
    "PICTURE_PANELS": "Panels",
    "PICTURE_INCHES": "`--size`",
    "PICTURE_DPI": "`--dpi`",
    "PICTURE_PIXELS": "Pixels",
}


def test_each_row_of_the_manual_gives_its_own_limit():
    page = (ROOT / "docs/limits.md").read_text(encoding="utf-8")
    assert set(ROWS) == {name for name in vars(limits) if name.isupper()}
    rows = re.findall(r"^\| (.*) \| ([\d,]+) ", page, re.MULTILINE)
    for (what, shown), (name, start) in zip(rows, ROWS.items(), strict=True):
        assert (what[: len(start)], shown) == (start, f"{getattr(limits, name):,}")
