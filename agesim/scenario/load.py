"""Reading a scenario. Both functions raise one `InputError` that holds all of the file's errors."""

import sys
from pathlib import Path

from agesim import limits
from agesim.errors import InputError
from agesim.formula.tokens import read_number
from agesim.scenario.assemble import assemble
from agesim.scenario.checked import Scenario, Source
from agesim.scenario.document import Mapping, Scalar, read_document
from agesim.scenario.files import UnreadableFile, decode, missing_hint, read_bytes
from agesim.scenario.findings import Findings, quoted
from agesim.scenario.schema import FORMAT, ScenarioSection
from agesim.scenario.tables.files import TableFiles

STANDARD_INPUT = "<stdin>"


def load_scenario(path: str | Path) -> Scenario:
    """Read a file, or standard input for `-`. Tables are found from the scenario's folder."""
    is_piped, location = str(path) == "-", Path(path)
    file, limit = STANDARD_INPUT if is_piped else str(path), limits.SCENARIO_BYTES
    try:
        if is_piped and sys.stdin is None:
            raise UnreadableFile("it is closed")
        data = sys.stdin.buffer.read(limit + 1) if is_piped else read_bytes(location, limit, pipes=True)
        if data.startswith(b"\x89HDF"):
            raise UnreadableFile("it is a result file, not a scenario")
        if len(data) > limit:
            raise UnreadableFile(f"it is larger than the limit of {limit:,} bytes")
        text = decode(data)
    except UnreadableFile as error:
        raise InputError(error.problem(file, None if is_piped else missing_hint(location))) from None
    return _read(Source(file, text, {}), location.parent)


def scenario_from_source(source: Source) -> Scenario:
    """Read a scenario again from what an earlier reading kept. Nothing is looked for on disk."""
    return _read(source, None)


def _read(source: Source, folder: Path | None) -> Scenario:
    findings = Findings()
    document = read_document(source.file, source.text, findings)
    if not isinstance(document, Mapping):
        hint = "A scenario is YAML with keys such as `parameters`, `compartments` and `flows`."
        findings.stop("this file is not a scenario", document.place, hint)
    _check_format(document, findings)
    root = ScenarioSection.model_validate(document, context=findings)
    return assemble(root, source, TableFiles(source.tables, folder, findings), findings)


def _check_format(document: Mapping, findings: Findings) -> None:
    """Before all else: the keys of a newer format would only be reported as unknown."""
    for key, value in document.entries.items():
        if key.text.casefold() == "format" and isinstance(value, Scalar):
            try:
                version = read_number(value.text)
            except ValueError:
                version = 0
            if version > FORMAT:
                message = f"this scenario has format {version:g}, but this agesim only reads format {FORMAT}"
                findings.stop(message, value.place, "Install a newer agesim.")
            if version != FORMAT:
                hint = f"Write `format: {FORMAT}`."
                findings.error(f"unknown format {quoted(value.text)}", value.place, hint)
