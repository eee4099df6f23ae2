"""What the shell offers for the values of options."""

import re
from collections.abc import Iterable
from pathlib import Path

from typer import Context

from agesim.cli.shipped import shipped_scenarios
from agesim.errors import AgesimError


def shipped_names(incomplete: str) -> list[str]:
    return _offered(shipped_scenarios(), incomplete)


def preset_names(context: Context, incomplete: str) -> list[str]:
    return _offered(_names(context, "presets"), incomplete)


def parameter_names(context: Context, incomplete: str) -> list[str]:
    return _offered(_names(context, "parameters"), incomplete)


def parameter_assignments(context: Context, incomplete: str) -> list[str]:
    return [f"{name}=" for name in parameter_names(context, incomplete)]


def _names(context: Context, block: str) -> Iterable[str]:
    from agesim.scenario.load import load_scenario

    # While an option lacks its value, the arguments are left unassigned.
    for word in filter(None, [context.params.get("scenario_file"), *context.args]):
        try:
            if Path(word).is_file():
                return list(getattr(load_scenario(word), block))
        except (AgesimError, OSError):
            continue
    return []


def _offered(names: Iterable[str], incomplete: str) -> list[str]:
    """Some shells evaluate what they are offered, so it must be a plain word."""
    return [name for name in names if name.startswith(incomplete) and re.fullmatch(r"\w[\w.-]*", name)]
