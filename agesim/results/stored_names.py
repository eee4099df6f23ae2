"""The names under which netCDF can hold those of a scenario."""

import re
import unicodedata

_NAME_BYTES = 200  # netCDF allows 256
_REFUSED_IN_NAMES = re.compile(r"[\x00-\x1f\x7f/]|^(?=[\x00-\x7f])\W| $|(?<=^_)nc4(?=_non_coord_)")
TRUE_NAME = "original_name"


def stored_names(names: list[str]) -> dict[str, str]:
    """Names that netCDF accepts keep their spelling. The others get the nearest one that is free."""
    stored, taken = {}, set(names)
    for name in names:
        legal = _REFUSED_IN_NAMES.sub("_", name) or "_"
        legal = unicodedata.normalize("NFC", legal).encode()[:_NAME_BYTES].decode(errors="ignore").rstrip(" ")
        candidate, count = legal, 1
        while candidate != name and candidate in taken:
            count += 1
            candidate = f"{legal}_{count}"
        taken.add(candidate)
        stored[name] = candidate
    return stored
