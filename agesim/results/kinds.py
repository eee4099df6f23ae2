"""Opening a result file as the kind of result that it holds."""

from pathlib import Path

from agesim.results.bifurcation import BifurcationResult
from agesim.results.destination import StrPath
from agesim.results.lyapunov import LyapunovResult
from agesim.results.origin import check_origin
from agesim.results.result import Result
from agesim.results.run import RunResult
from agesim.results.stability import StabilityResult
from agesim.results.store import open_tree, unreadable
from agesim.results.sweep import SweepResult
from agesim.results.threshold import ThresholdResult
from agesim.results.tree import Group

# By the root attribute `kind`.
KINDS: dict[str, type[Result]] = {
    "run": RunResult,
    "r0": ThresholdResult,
    "sweep": SweepResult,
    "stability": StabilityResult,
    "lyapunov": LyapunovResult,
    "bifurcate": BifurcationResult,
}


def read(path: StrPath) -> Result:
    """Open a result file. Raises `InputError` if it is none, is damaged, or has a newer format."""
    return _result_of(open_tree(Path(path)), Path(path))


def read_streamed(path: Path) -> Result:
    """As `read`, for a file that may not fit in memory and that stays as it is."""
    return _result_of(open_tree(path, streamed=True), path)


def _result_of(tree: Group, path: Path) -> Result:
    kind = tree.attributes.get("kind")
    if kind not in KINDS:
        raise unreadable(path, f"it holds an unknown kind of result, {kind!r}", "Install a newer agesim.")
    try:
        result = KINDS[str(kind)](tree)
        check_origin(tree)
        result.report()
    except (LookupError, TypeError, ValueError) as error:
        raise unreadable(path, f"a part of it is missing or was changed ({error})") from None
    return result
