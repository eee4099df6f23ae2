"""Random tables in random dialects: the numbers that were written or a message, and never other numbers."""

import random

from agesim.errors import InputError
from tests.scenario.mutations import mutated
from tests.scenario.support import read

MODEL = "definitions:\n  f(a): {table: t.csv, x: %s, y: %s}\ncompartments: {S: }"
TITLES = ["Table 2", "Rates, by age; 2020", "Source{0}WHO", "Rows{0}12", "# 1 2", "2020 survey", "{0}{0}"]
FAULTS = ["", "n/a", "NaN", "x", "1..2", "#REF!", "-", "5%", "2-1", ">1"]


def random_table(rng, fault=None):
    """Its text, the scenario that reads it, and its numbers."""
    length, separator = rng.randint(2, 6), rng.choice([",", ", ", ";", "\t", " ", "   "])
    decimal = "." if "," in separator else rng.choice(".,")
    styles = rng.choices(["{:.0f}", "{:.1f}", "{:.2f}", "{:.3f}", "{:.2e}", "{:g}"], k=2)
    x = [styles[0].format(k) for k in sorted(rng.sample(range(120), length))]
    y = [styles[1].format(rng.uniform(-0.1, 1) * 10 ** rng.randint(-1, 3)) for _ in x]
    columns = {"day": x, "value": y}
    for extra in rng.sample([["male"], ["1", "20", "300"], ["0.5", "7"], ["a_1", "b"]], rng.randint(0, 2)):
        columns[f"n{len(columns)}"] = rng.choices(extra, k=length)
    names = rng.sample(list(columns), len(columns))
    rows = [[columns[name][k].replace(".", decimal) for name in names] for k in range(length)]
    rng.shuffle(rows)
    if fault is not None:
        rng.choice(rows)[names.index(rng.choice(["day", "value"]))] = fault
    has_header, end = rng.random() < 0.7, rng.choice(["", "", separator])
    lines = [separator.join(row) + end for row in [names] * has_header + rows]
    if has_header and rng.random() < 0.3:
        lines.insert(0, rng.choice(TITLES).format(separator))
    by_name = has_header and rng.random() < 0.6
    keys = tuple(name if by_name else names.index(name) + 1 for name in ("day", "value"))
    return "\n".join(lines), MODEL % keys, ([*map(float, x)], [*map(float, y)])


def attempt(text, model):
    """The numbers and the warnings, or None after a located refusal."""
    try:
        scenario = read(model, t=text.encode())
    except InputError as error:
        assert all(problem.place for problem in error.problems), text
        return None
    return (list(scenario.tables["f"].x), list(scenario.tables["f"].y)), scenario.warnings


def test_a_sound_table_gives_its_own_numbers():
    rng, refused = random.Random(1), 0
    for _ in range(1000):
        text, model, numbers = random_table(rng)
        found = attempt(text, model)
        assert found is None or found[0] == numbers, text
        refused += found is None
    assert refused < 50  # those with nothing but 1,234 or 1.234 to show their decimal mark


def test_a_faulty_cell_never_passes_in_silence():
    rng = random.Random(2)
    for _ in range(1000):
        text, model, _ = random_table(rng, rng.choice(FAULTS))
        found = attempt(text, model)
        assert found is None or found[1], text


def test_a_mangled_table_is_read_or_refused():
    rng, outcomes = random.Random(3), set()
    for _ in range(500):
        text, model, _ = random_table(rng)
        outcomes.add(attempt(mutated(text, rng), model) is None)
    assert outcomes == {True, False}
