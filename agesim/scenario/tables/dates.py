"""Labels that a spreadsheet took for dates: 5-9 becomes 09-May or 5-Sep, and 10-14 becomes Oct-14."""

import datetime
import itertools
import re
from collections.abc import Sequence

from agesim.scenario.findings import quoted
from agesim.scenario.tables.labels import find_label

MEND = "Format those cells as text and type the labels again, or write bands as [5,10)."

# How the months begin in English, German, French, Spanish, Italian, Portuguese and Dutch
_MONTHS = (
    "jan|jän|ene|gen",
    "feb|fév|fev",
    "mar|mär|mrz|mrt",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|déc|dic",
)
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-zé]{{0,6}}\.?"
_NUMBER, _BETWEEN = "[0-9]{1,4}", "[-/., ]{1,2}"
_DATE = re.compile(
    rf"(?:{_NUMBER}{_BETWEEN}{_MONTH}(?:{_BETWEEN}{_NUMBER})?|{_MONTH}(?:{_BETWEEN}{_NUMBER}){{1,2}}"
    rf"|{_NUMBER}(?P<mark>[-/.])[0-9]{{1,2}}(?P=mark){_NUMBER}|[0-9]{{1,2}}/[0-9]{{1,2}})"
    r"(?:[ T]0?0:00(?::00)?)?",
    re.IGNORECASE,
)
_SERIAL = re.compile(r"([1-5][0-9]{4})(?:[.,]0+)?")  # days since the epoch: the years 1927 to 2064
_EPOCH = datetime.date(1899, 12, 30)


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text))


def is_serial(text: str) -> bool:
    return bool(_SERIAL.fullmatch(text))


def label_before_date(text: str, labels: Sequence[str]) -> str | None:
    """The one of these labels that a spreadsheet would have turned into the text."""
    for low, high in itertools.permutations(_parts(text), 2):
        if low < high and (offset := find_label(f"{low}-{high}", labels)) is not None:
            return labels[offset]
    return None


def _parts(text: str) -> list[int]:
    """The day, the month and the year of the century, in any order."""
    if serial := _SERIAL.fullmatch(text):
        date = _EPOCH + datetime.timedelta(int(serial[1]))
        return [date.day, date.month, date.year % 100]
    if not is_date(text):
        return []
    months = [k for k, month in enumerate(_MONTHS, 1) if re.search(month, text, re.IGNORECASE)]
    return [*months, *(int(digits) % 100 for digits in re.findall("[0-9]+", text)[:3])]


def turned_into_date(text: str, label: str | None) -> str:
    kind = "the serial number of a date" if is_serial(text) else "a date"
    before = f"the label {quoted(label)}" if label else "a label such as 5-9"
    return f"{quoted(text)} is {kind}: a spreadsheet seems to have turned {before} into a date"
