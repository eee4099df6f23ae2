"""Small scenarios, and ways to compare what two files were read as."""

import dataclasses
import io
from pathlib import Path

import numpy as np
import pytest

from agesim.errors import InputError, Place
from agesim.formula.traversal import walk
from agesim.formula.tree import Node
from agesim.scenario.checked import Formula, Source
from agesim.scenario.load import scenario_from_source

ROOT = Path(__file__).parents[2]
SHIPPED = sorted((ROOT / "scenarios").rglob("*.yaml"))

CLEAN = """\
description: Données d'été
parameters:
  beta: 0.5
  gamma: 0.2
compartments:
  S: {initial: 0.99}
  i: {aged: true, infected: true, initial: 0.01}
  R: {}
flows:
  - {from: S, to: i, rate: beta * i}
  - {from: i, to: R, rate: gamma}
simulation: {end: 50}
"""


def read(text, **tables):
    return scenario_from_source(Source("model.yaml", text, {f"{k}.csv": v for k, v in tables.items()}))


def changed(old, new, text=CLEAN):
    assert old in text
    return text.replace(old, new, 1)


def problems(action, *arguments, **options):
    with pytest.raises(InputError) as caught:
        action(*arguments, **options)
    return caught.value.problems


def meaning(item):
    """Everything in a scenario that can change a result: no places, and no spellings."""
    if isinstance(item, Formula):
        return meaning(item.node)
    if isinstance(item, Node):  # variables of integration are new in each reading, so they go by position
        order = {node: k for k, node in enumerate(walk([item]))}
        return [(node.op, _label(node, order), [order[arg] for arg in node.args]) for node in order]
    if isinstance(item, Place | Source):
        return None
    if dataclasses.is_dataclass(item):
        return {field.name: meaning(getattr(item, field.name)) for field in dataclasses.fields(item)}
    if isinstance(item, dict):
        return {key: meaning(value) for key, value in item.items()}
    return [meaning(part) for part in item] if isinstance(item, tuple | np.ndarray) else item


def _label(node, order):
    if isinstance(node.label, Node):
        return order.get(node.label)
    return None if isinstance(node.label, tuple) and node.label[0] == "bound" else node.label


def workbook(**sheets):
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


GROUPED = """\
groups:
  age: [child, adult, old]
  town: 2
parameters:
  beta: 0.5
  w[age]: [0.4, 0.8, 1]
  climate[town]: [2, 3]
  C[age, age']: [[9, 5, 1], [2, 8, 3], [0.5, 4, 6]]
definitions:
  N[age]: S + i + R
  force[age]: beta * w * C @ (i / N)
compartments:
  S[age]: {initial: 100 * w}
  i[age]: {aged: true, infected: true, initial: 1}
  R[age]: {}
  V[town, age]: {}
  D: {}
flows:
  - {from: S, to: i, rate: force}
  - {from: i, to: R, after: 5 * w}
"""


def grouped(**additions):
    """With more lines at the start of these blocks."""
    text = GROUPED
    for block, lines in additions.items():
        indented = "".join(f"  {line}\n" for line in lines.split("\n"))
        text += "" if f"{block}:\n" in text else f"{block}:\n"
        text = changed(f"{block}:\n", f"{block}:\n{indented}", text)
    return text
