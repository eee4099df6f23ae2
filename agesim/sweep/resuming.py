"""Whether a journal's chunks are kept, dropped, or a reason to stop."""

from collections.abc import Mapping
from pathlib import Path

from agesim.errors import InputError
from agesim.scenario.findings import listed
from agesim.sweep.journal import Journal
from agesim.sweep.plan import differences

PRECIOUS_SECONDS = 300.0  # so much unfinished work is not dropped for a forgotten --resume


def take_up(journal: Journal, identity: Mapping[str, str], resume: bool, force: bool) -> None:
    """Afterwards the journal holds nothing but chunks of this sweep."""
    work = journal.work()
    if resume and journal.identity():
        check_unchanged(journal.identity(), identity, journal.path)
        journal.forget_lost()
        return
    if work.seconds > PRECIOUS_SECONDS and not force:
        message = f"{journal.path} holds {work.points:,} points of an unfinished sweep"
        raise InputError(message, hint="Continue it with --resume, or drop it with --force.")
    journal.restart(identity)


def check_unchanged(earlier: Mapping[str, str], identity: Mapping[str, str], file: Path | None) -> None:
    if changed := differences(earlier, identity):
        hint = "Undo the change, or leave out --resume to start again."
        raise InputError(f"cannot resume {file}: {listed(changed)} changed", hint=hint)
