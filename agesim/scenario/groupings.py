"""The `groups` block: each grouping's labels, from a list, a count or a table."""

import re

from agesim import limits
from agesim.formula.groups import Index
from agesim.formula.tokens import read_number, standard_name
from agesim.scenario.checked import Grouping
from agesim.scenario.document import Scalar, Sequence, Value
from agesim.scenario.findings import Findings, quoted
from agesim.scenario.tables.files import TableFiles
from agesim.scenario.tables.sections import LabelsSection

_FORMS = "Write labels as [child, adult], a count as 3, or {table: FILE, column: NAME}."


def read_grouping(
    name: str, rank: int, key: Scalar, value: Value | LabelsSection, files: TableFiles, findings: Findings
) -> Grouping | None:
    """None, once its faults are reported."""
    if isinstance(value, LabelsSection):
        labels = files.labels(value)
    elif isinstance(value, Sequence):
        labels = _listed(name, value, findings)
    else:
        assert isinstance(value, Scalar)
        labels = _numbered(name, value, findings)
    if not labels:
        return None
    return Grouping(Index(rank, 0, name, len(labels)).node, labels, isinstance(value, Scalar), key.place)


def _numbered(name: str, text: Scalar, findings: Findings) -> tuple[str, ...] | None:
    try:
        count = read_number(text.text)
    except ValueError:
        found = "nothing" if text.blank else quoted(text.text)
        findings.error(f"expected the groups of {quoted(name)} here, but found {found}", text.place, _FORMS)
        return None
    if count > limits.GROUPS:
        findings.error(f"{quoted(name)} passes the limit of {limits.GROUPS:,} groups", text.place)
    elif count < 1 or not count.is_integer():
        findings.error(f"a number of groups is a whole number from 1, but this is {count:g}", text.place)
    else:
        return tuple(map(str, range(1, int(count) + 1)))
    return None


def _listed(name: str, written: Sequence, findings: Findings) -> tuple[str, ...] | None:
    if not written.items:
        findings.error(f"{quoted(name)} has no groups", written.place, _FORMS)
    labels: dict[str, str] = {}  # by standard spelling, as options give them
    for item in written.items:
        if (label := _label(item, findings)) and standard_name(label) in labels:
            message = f"the label {quoted(label)} is given twice in {quoted(name)}"
            findings.error(message, item.place, "Each group needs a label of its own.")
        elif label:
            labels[standard_name(label)] = label
    return tuple(labels.values()) if len(labels) == len(written.items) else None


def _label(item: Value, findings: Findings) -> str | None:
    if not isinstance(item, Scalar):
        hint = 'Put quotes around a label that has any of , : [ ] { }, as in "[0,5]".'
        findings.error("expected a label here, but YAML reads a list or a mapping", item.place, hint)
    elif item.blank or not (label := item.text.strip()):
        findings.error("this label is empty", item.place)
    elif not item.style and re.fullmatch(r"[\w.+]+\)", label):
        hint = 'Put quotes around each label that has a comma, as in ["[0,5)", "5+"].'
        findings.error(f"{quoted(label)} looks like the end of a label that YAML has cut", item.place, hint)
    elif len(label) > limits.NAME_LENGTH or not label.isprintable():
        findings.error(f"a label is one line of at most {limits.NAME_LENGTH} characters", item.place)
    else:
        return label
    return None
