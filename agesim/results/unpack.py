"""Writing a scenario and its tables into a folder, and nowhere else."""

import json
import re
from pathlib import Path, PurePosixPath

import yaml

from agesim.errors import InputError
from agesim.results.destination import check_destination, file_name, reason, write_bytes
from agesim.scenario.checked import Source

_PLAIN_PATH = re.compile(r"(\w[\w .()+,-]*/)*\w[\w .()+,-]*")


def unpack(source: Source, path: Path, force: bool) -> list[Path]:
    """Writes the scenario to `path`, with its tables from there. Returns the files, the scenario first.

    A table whose path would leave the folder is put inside it, and the scenario is changed to match.
    """
    folder, places = path.parent, _places(source, path)
    moved = {written: place for written, place in places.items() if place != written}
    files = {path: _with_paths(source.text, moved).encode()}
    files |= {folder / place: source.tables[written] for written, place in places.items()}
    try:
        for file, content in files.items():
            if file.parent.exists():
                check_destination(file, force, lambda old, new=content: old.read_bytes() == new)  # type: ignore[misc]
        for file in files:
            file.parent.mkdir(parents=True, exist_ok=True)
            check_destination(file, force=True)
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {reason(error)}") from None
    for file, content in files.items():
        write_bytes(file, content)
    return list(files)


def _places(source: Source, path: Path) -> dict[str, str]:
    """Where each table goes, from the scenario's folder."""
    places: dict[str, str] = {}
    folder, taken = path.parent.resolve(), {path.name.casefold()}
    for written in source.tables:
        base = str(file_name(PurePosixPath(written.replace("\\", "/")).name, ""))
        place, count = written if _PLAIN_PATH.fullmatch(written) else base, 1
        # A link in the folder could lead out of it too.
        while place.casefold() in taken or not (folder / place).resolve().is_relative_to(folder):
            count += 1
            place = f"{count}-{base}"
        taken.add(place.casefold())
        places[written] = place
    return places


def _with_paths(text: str, moved: dict[str, str]) -> str:
    if not moved:
        return text
    try:
        tokens = [token for token in yaml.scan(text, yaml.SafeLoader) if isinstance(token, yaml.ScalarToken)]
    except yaml.YAMLError:
        message = "the paths of the scenario's tables cannot be changed, as its text is not YAML"
        raise InputError(message) from None
    for token in reversed(tokens):
        if place := moved.get(token.value) or moved.get(token.value.strip()):
            start, end = token.start_mark.index, token.end_mark.index
            line_end = "\n" * text[start:end].endswith("\n")
            text = text[:start] + json.dumps(place, ensure_ascii=False) + line_end + text[end:]
    return text
