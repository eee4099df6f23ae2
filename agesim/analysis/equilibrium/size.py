"""Refuses a model with groups that is too large for an analysis at rest."""

from agesim.errors import InputError
from agesim.model.system import System

_HINT = "Use fewer groups. `agesim run` takes larger models."


def too_many(system: System, count: int, limit: int, what: str) -> str | None:
    """The reason, if there are. Without groups, the limits on the scenario itself suffice."""
    is_over = system.scenario.groups and count > limit
    return f"the model has {count:,} {what}, and the limit is {limit:,}" if is_over else None


def require_at_most(
    system: System, count: int, limit: int, what: str, task: str = "for R0 and equilibria"
) -> None:
    if reason := too_many(system, count, limit, what):
        place = next(iter(system.scenario.groups.values())).place
        raise InputError(f"too large {task}: {reason}", place=place, hint=_HINT)
