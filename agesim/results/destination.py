"""Where a file may be written, and writing it whole or not at all."""

import contextlib
import os
import re
import stat
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from agesim.errors import ComputationError, InputError

StrPath = str | os.PathLike[str]

PICTURE_FORMATS = (".png", ".pdf", ".svg")
PICTURE_MARK = "Drawn by agesim"  # in a picture's metadata, so that a later one may replace it
_MARK_WITHIN = 1 << 16  # bytes of either end


def file_name(name: str, ending: str) -> Path:
    """A file in the current folder, whatever a scenario is called."""
    stem = re.sub(r'[\x00-\x1f/\\:*?"<>|]', "_", name).lstrip(".-~ ")
    encoding = sys.getfilesystemencoding()
    stem = stem.encode(encoding, "replace")[:200].decode(encoding, "ignore").replace("?", "_")
    return Path((stem or "scenario") + ending)


def check_destination(path: Path, force: bool, is_ours: Callable[[Path], bool] = lambda _: False) -> None:
    """Raises `InputError` unless `replacing(path)` can be expected to work and to destroy nothing."""
    try:
        if path.is_dir():
            raise _refusal(path, "it is a folder", "Give the name of a file.")
        if path.exists():
            if not path.is_file():
                raise _refusal(path, "it is not a regular file")
            if not (force or is_ours(path)):
                hint = "Choose another name, or replace it with --force (in Python, force=True)."
                raise _refusal(path, "it exists, and is not an earlier result", hint)
            if not (force or os.access(path, os.W_OK)):
                raise _refusal(path, "it is write-protected", "Replace it with --force.")
        elif not path.parent.is_dir():
            raise _refusal(path, f"there is no folder {path.parent}")
        _new_draft(path.resolve()).unlink()
    except (OSError, RuntimeError, ValueError) as error:
        raise _refusal(path, reason(error)) from None


def check_picture(path: Path, force: bool) -> None:
    if path.suffix.lower() not in PICTURE_FORMATS:
        raise _refusal(path, "its ending names no kind of picture", "End it in .png, .pdf or .svg.")
    check_destination(path, force, _is_our_picture)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a draft to write to, which takes the place of `path` in one step if all goes well.

    A program that has the earlier file open goes on reading the earlier file.
    """
    target, draft = path.resolve(), None
    try:
        draft = _new_draft(target)
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            draft.chmod(stat.S_IMODE(target.stat().st_mode))
        draft.replace(target)
    except OSError as error:
        raise ComputationError(f"cannot write {path}: {reason(error)}") from None
    finally:
        if draft:
            draft.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as draft:
        draft.write_bytes(content)


def reason(error: Exception) -> str:
    """The system's words for an error, without HDF5's long preamble."""
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    return str(error)


def _new_draft(target: Path) -> Path:
    """Not from `tempfile`, whose files only their owner can read."""
    draft = target.with_name(f".agesim-{os.urandom(6).hex()}.part")
    draft.touch(exist_ok=False)
    return draft


def _is_our_picture(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(_MARK_WITHIN)
        file.seek(max(0, path.stat().st_size - _MARK_WITHIN))
        return PICTURE_MARK.encode() in head + file.read()


def _refusal(path: Path, cause: str, hint: str | None = None) -> InputError:
    return InputError(f"cannot write {path}: {cause}", hint=hint)
