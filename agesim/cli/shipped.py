"""The scenarios that come with agesim."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def shipped_scenarios() -> dict[str, Path]:
    """By name, the examples first. A wheel has them inside the package; a checkout, beside it."""
    folder = _PACKAGE / "scenarios" if (_PACKAGE / "scenarios").is_dir() else _PACKAGE.parent / "scenarios"
    return {path.stem: path for pattern in ("*/*.yaml", "*.yaml") for path in sorted(folder.glob(pattern))}
