"""The cells of one sheet of an .xlsx workbook."""

import io
import itertools
import warnings
import zipfile
from typing import Any

from agesim import limits
from agesim.errors import InputError
from agesim.scenario.findings import listed, quoted, suggestion
from agesim.scenario.tables.cells import Cells, Row, check_size, fault
from agesim.scenario.tables.numbers import ORDINARY
from agesim.scenario.tables.worksheet import as_shown

_LAST_ROW = 2**20  # of any worksheet


def unpacked_size(data: bytes) -> int:
    """What a workbook says that it holds; 0 for any other file."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return sum(part.file_size for part in archive.infolist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return 0


def read_workbook(file: str, data: bytes, title: str | None) -> Cells:
    import openpyxl  # slow to import, and seldom needed

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we do not use
            unpacked = _unpacked(file, data)
            book = openpyxl.load_workbook(unpacked, read_only=True, data_only=True, keep_links=False)
            sheet = _chosen(file, book.worksheets, title)
            others = listed([quoted(other.title) for other in book.worksheets if other is not sheet], "or")
            hint = f"This is the sheet {quoted(sheet.title)}. With `sheet:` you can choose {others}."
            with zipfile.ZipFile(unpacked) as archive:
                rows = as_shown(file, _rows(file, sheet), archive, sheet._worksheet_path)
            return Cells(file, rows, other_sheets=hint if others else None)
    except InputError:
        raise
    except Exception:  # a damaged file can fail anywhere in zipfile, the XML parser or openpyxl
        hint = "Save it as .xlsx or CSV."
        raise fault(file, "this is not an .xlsx workbook, or it is damaged", hint) from None


def _unpacked(file: str, data: bytes) -> io.BytesIO:
    """The same archive without compression. No part can then grow past the size that it declared."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as packed, zipfile.ZipFile(result, "w") as plain:
        for part in packed.infolist():
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("no spreadsheet compresses like this")
            with packed.open(part) as stream:
                content = stream.read(min(part.file_size, limits.WORKBOOK_BYTES))
            if b"<!ENTITY" in content.replace(b"\0", b""):
                raise ValueError("no spreadsheet declares entities")
            check_size(file, content.count(b"</row>"), content.count(b"<c"))  # far sooner than by parsing
            plain.writestr(part.filename, content)
    return result


def _chosen(file: str, sheets: list[Any], title: str | None) -> Any:
    if title is None:
        return next((sheet for sheet in sheets if sheet.sheet_state == "visible"), sheets[0])
    by_title = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
    by_title |= {sheet.title.strip().casefold(): sheet for sheet in sheets}
    if title.casefold() not in by_title:
        hint = suggestion(title, (sheet.title for sheet in sheets), "sheets")
        raise fault(file, f"this workbook has no sheet {quoted(title)}", hint)
    return by_title[title.casefold()]


def _rows(file: str, sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # some programs record too small a range, and openpyxl would stop at its end
    rows, count = list[Row](), 0
    for line, values in enumerate(itertools.islice(sheet.iter_rows(values_only=True), _LAST_ROW), 1):
        if values:
            count += len(values)
            check_size(file, len(rows), count)
            if any(cells := [_text(value) for value in values]):
                rows.append(Row(line, cells))
    return rows


def _text(value: object) -> str:
    text = "" if value is None else str(value).strip()
    # Written 1.2340, a stored number cannot be taken for 1234.
    return f"{text}0" if isinstance(value, float) and text[-4:-3] == "." and _is_doubtful(text) else text


def _is_doubtful(text: str) -> bool:
    return "e" not in text and not ORDINARY.fullmatch(text)
