"""Saving and opening result files. HDF5 is loaded only when a file is touched."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from agesim.errors import InputError
from agesim.results.destination import check_destination, reason, replacing
from agesim.results.tree import Attribute, Group

if TYPE_CHECKING:
    import h5py

PROGRAM = "agesim"
FORMAT_VERSION = 1
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_DAMAGE = (OSError, LookupError, RuntimeError, TypeError, ValueError)  # what h5py makes of HDF5's errors


def check_result_path(path: Path, force: bool) -> None:
    check_destination(path, force, is_result)


def save_tree(tree: Group, path: Path, force: bool = False) -> None:
    from agesim.results.netcdf import write_tree

    check_result_path(path, force)
    with replacing(path) as draft:
        write_tree(tree, draft)


def open_tree(path: Path, streamed: bool = False) -> Group:
    """Raises `InputError` for anything but a whole result file of a known format.

    The large arrays of a streamed tree are read in parts, so its file must stay as it is.
    """
    from agesim.results.netcdf import read_group

    with _opened(path) as file:
        return read_group(file, partial(_opened, path) if streamed else None)


def is_result(path: Path) -> bool:
    try:
        with _opened(path):
            return True
    except InputError:
        return False


def unreadable(path: Path, cause: str, hint: str | None = None) -> InputError:
    return InputError(f"cannot read {path}: {cause}", hint=hint)


@contextmanager
def _opened(path: Path) -> Iterator["h5py.File"]:
    import h5py

    from agesim.results.netcdf import read_attributes

    _check_signature(path)
    try:
        # Through a Python file, HDF5 neither takes nor minds the locks of other programs.
        with path.open("rb") as stream, h5py.File(stream) as file:
            _check_origin(path, read_attributes(file))
            yield file
    except _DAMAGE as error:
        cause = "it is cut short" if "truncated" in str(error) else "it is damaged or cut short"
        raise unreadable(path, cause, "Copy it again, or repeat the command that made it.") from None


def _check_signature(path: Path) -> None:
    try:
        if path.exists() and not path.is_file():
            raise unreadable(path, "it is a folder" if path.is_dir() else "it is not a regular file")
        with path.open("rb") as stream:
            start = stream.read(len(_HDF5_SIGNATURE))
    except (OSError, ValueError) as error:
        raise unreadable(path, reason(error)) from None
    if not start:
        raise unreadable(path, "it is empty, so it is not a result file")
    if not _HDF5_SIGNATURE.startswith(start):
        raise unreadable(path, "it is not a result file", "`agesim run SCENARIO` writes one.")


def _check_origin(path: Path, attributes: Mapping[str, Attribute]) -> None:
    version = attributes.get("format_version")
    if attributes.get("program") != PROGRAM or not isinstance(version, int) or version < 1:
        raise unreadable(path, "it is an HDF5 file, but not a result of agesim")
    if version > FORMAT_VERSION:
        cause = f"it has format_version {version}, but this agesim reads only up to {FORMAT_VERSION}"
        raise unreadable(path, cause, "Install a newer agesim.")
