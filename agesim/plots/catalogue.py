"""The views that each kind of result offers, and what is written above and below them."""

from collections.abc import Callable

from agesim.plots.branches import bifurcation_views
from agesim.plots.clocks import clock_views
from agesim.plots.courses import course_views
from agesim.plots.functional import lyapunov_views
from agesim.plots.panels import View
from agesim.plots.profiles import profile_views
from agesim.plots.roots import stability_views
from agesim.plots.sweeps import sweep_views
from agesim.plots.threshold import threshold_views
from agesim.plots.words import plain, r0_text
from agesim.results.origin import stored_settings
from agesim.results.tree import Group

# By the root attribute `kind`.
_VIEWS: dict[str, tuple[Callable[[Group], list[View]], ...]] = {
    "run": (course_views, clock_views, profile_views, threshold_views),
    "r0": (threshold_views, clock_views),
    "sweep": (sweep_views,),
    "stability": (stability_views,),
    "lyapunov": (lyapunov_views,),
    "bifurcate": (bifurcation_views,),
}
_MOST_NOTES = 4


def views_of(tree: Group) -> list[View]:
    return [view for offer in _VIEWS[str(tree.attributes["kind"])] for view in offer(tree)]


def title_of(tree: Group) -> str:
    """The scenario, how it was changed, and R0 if there is just one."""
    changes = [
        str(tree.attributes["preset"]),
        *(f"{k} = {v[:1000]}" for k, v in stored_settings(tree).items()),
    ]
    changed = plain(", ".join(filter(None, changes)), 70)
    paths = filter(tree.find, ("threshold/r0", "stability/r0", "lyapunov/r0"))
    r0 = [r0_text(float(tree[path])) for path in paths]
    return "  ·  ".join(filter(None, [plain(str(tree.attributes["name"]), 70), changed, *r0]))


def notes_of(tree: Group) -> list[str]:
    """A picture travels without its result, so it carries the caveats along."""
    notes = [f"Warning: {line}" for line in str(tree.attributes["warnings"]).splitlines()]
    lead = "For R₀ and the equilibrium: " * (tree.attributes["kind"] == "run")
    for group in tree.groups.values():
        notes += [lead + line for line in str(group.attributes.get("notes", "")).splitlines()]
    more = [f"The result file has {len(notes) - _MOST_NOTES} more notes."] if notes[_MOST_NOTES:] else []
    return [plain(note, 300) for note in notes[:_MOST_NOTES]] + more
