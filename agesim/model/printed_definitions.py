"""The definitions of a scenario as a reader needs them: which hide the time, and what a table holds."""

import math

from agesim.formula.parse import parse
from agesim.model.printed_arrays import described
from agesim.model.printed_terms import with_time
from agesim.scenario.checked import Scenario


def functions_of_cohorts(scenario: Scenario) -> set[str]:
    """Definitions of one argument that take densities on a clock. A paper writes N(a) as N(t, a)."""
    bodies = {
        name: (parse(item.body.text), item.arguments)
        for name, item in scenario.definitions.items()
        if len(item.arguments) == 1 and not (item.is_table or item.body.is_data)
    }
    timed = on_clocks = {name for name, item in scenario.compartments.items() if item.clock}
    while more := {
        name
        for name, (body, shadowed) in bodies.items()
        if name not in timed and with_time(body, timed.difference(shadowed)) != body
    }:
        timed = timed | more
    return timed - on_clocks


def table_in_words(scenario: Scenario, name: str) -> str:
    """Of a function of one argument."""
    table, *others = tables = [scenario.tables[cell] for cell in scenario.cell_names(name)]
    low, high = min(item.x[0] for item in tables), max(item.x[-1] for item in tables)
    rows = f"{sum(len(item.x) for item in tables):,} rows"
    rows += f" in {len(tables)} groups" if others else ""
    return f"{scenario.definitions[name].body.text}: {rows} from {low:g} to {high:g}, {table.interpolate}"


def band_matrix_in_words(scenario: Scenario, name: str) -> str:
    values = scenario.tables[name].y
    size = math.isqrt(len(values))
    matrix = values.reshape(size, size)[1:, 1:]  # the first row and column are for ages below all bands
    source = scenario.definitions[name].body.text
    return f"{source}, the last one open; not divided by their widths: {described(matrix, [])}"
