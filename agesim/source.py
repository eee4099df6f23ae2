"""A fingerprint of this installation's source. A version number says less: it outlasts many changes."""

import functools
import hashlib
from pathlib import Path

PACKAGE = Path(__file__).parent


@functools.cache
def source_digest(parts: tuple[str, ...] = (".",)) -> str:
    """Of these folders and files, whatever their line ends."""
    roots = [PACKAGE / name for name in parts]
    paths = [path for root in roots for path in ([root] if root.is_file() else root.rglob("*.py"))]
    ordered = sorted(paths, key=lambda path: path.parts)
    return hashlib.sha256(b"".join(map(Path.read_bytes, ordered)).replace(b"\r\n", b"\n")).hexdigest()
