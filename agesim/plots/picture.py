"""From a result and a choice to a figure and its file."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from agesim import limits
from agesim.errors import AgesimWarning, InputError, Problem
from agesim.formula.tokens import standard_name
from agesim.plots.catalogue import notes_of, title_of, views_of
from agesim.plots.choice import Choice, find_name, find_names
from agesim.plots.fonts import borrow_letters
from agesim.plots.page import Scales, draw_page
from agesim.plots.panels import Panel, Quantity, View, ViewRequest
from agesim.plots.scales import Scale
from agesim.plots.style import house_style
from agesim.plots.words import plain
from agesim.results.destination import PICTURE_MARK, replacing
from agesim.results.tree import Group
from agesim.scenario.cell_names import find_cell, whole_name
from agesim.scenario.findings import listed, quoted

# Without a date, the same result gives the same file.
_METADATA: dict[str, dict[str, Any]] = {
    "png": {"Software": PICTURE_MARK},
    "pdf": {"Creator": PICTURE_MARK, "CreationDate": None},
    "svg": {"Creator": PICTURE_MARK, "Date": None},
}


def draw_picture(tree: Group, choice: Choice) -> Figure:
    notes = notes_of(tree)
    with house_style(), np.errstate(all="ignore"):
        groups = _groups(views_of(tree), choice, notes)
        scales = _scales([panel for group in groups for panel in group], choice)
        title = title_of(tree) if choice.title is None else plain(choice.title, 300)
        figure = draw_page(groups, scales, title, list(dict.fromkeys(notes)), choice.size)
        figure.set_dpi(choice.dpi)
        return figure


def save_picture(figure: Figure, path: Path) -> None:
    kind = path.suffix.lower().removeprefix(".")
    pixels = float(np.prod(figure.get_size_inches() * figure.dpi))
    if pixels > limits.PICTURE_PIXELS:
        message = f"the picture would have {pixels:,.0f} pixels, but the limit is {limits.PICTURE_PIXELS:,}"
        raise InputError(message, hint="Lower --dpi or --size.")
    with house_style(), np.errstate(all="ignore"), warnings.catch_warnings():
        missing = borrow_letters(figure)
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        with replacing(path) as draft:
            figure.savefig(draft, format=kind, dpi=figure.dpi, metadata=_METADATA[kind])
    if missing and kind != "svg":
        hint = "Draw to an .svg file, whose viewer finds its own fonts."
        problem = Problem(f"{path} shows boxes for {quoted(missing)}, which no font here has", None, hint)
        warnings.warn(AgesimWarning(problem), stacklevel=3)


def _groups(offered: Sequence[View], choice: Choice, notes: list[str]) -> list[list[Panel]]:
    views, names = _chosen(offered, choice)
    for option in ("along", "at"):
        if getattr(choice, option) and not any(option in view.options for view in views):
            raise InputError(f"--{option} has no effect on {listed([view.name for view in views])}")
    if choice.totals and not any(any(view.indices.values()) for view in views):
        raise InputError(
            f"--totals has no effect on {listed([view.name for view in views])}, for lack of groups"
        )
    wanted = [ViewRequest([name for name in names if view.offers(name)], choice, notes) for view in views]
    built = [view.build(request) for view, request in zip(views, wanted, strict=True)]
    groups = _side_by_side(built)
    if (count := sum(map(len, groups))) > limits.PICTURE_PANELS:
        message = f"the picture would have {count} panels, but the limit is {limits.PICTURE_PANELS}"
        raise InputError(message, hint="Choose fewer with --view and --variable.")
    return groups


def _chosen(offered: Sequence[View], choice: Choice) -> tuple[list[View], list[str]]:
    """Without views, the usual ones that can show the variables; without variables, each view's own."""
    by_name = {view.name: view for view in offered}
    known = dict.fromkeys(name for view in offered for name in view.variables)
    views = [by_name[name] for name in find_names(choice.views, by_name, "--view", "view")]
    indices = {name: axes for view in offered for name, axes in view.indices.items()}

    def find_variable(word: str) -> str:
        whole = standard_name(whole_name(word).strip())
        if "[" in word and word.strip() not in known and whole in indices:
            return find_cell(word, indices[whole], "--variable")[0]
        return find_name(word, known, "--variable", "variable")

    names = find_names(choice.variables, known, "--variable", "variable", find_variable)
    if not views:
        views = [v for v in offered if v.is_default and (not names or any(map(v.offers, names)))]
        for name in names:
            if not any(view.offers(name) for view in views):
                views.append(next(view for view in offered if view.offers(name)))
    for name in names:
        if not any(view.offers(name) for view in views):
            hint = f"It is shown by {listed([view.name for view in offered if view.offers(name)])}."
            raise InputError(f"--variable: no view chosen shows {quoted(name)}", hint=hint)
    return views, names


def _side_by_side(built: list[list[list[Panel]]]) -> list[list[Panel]]:
    """Neighbouring views that give one lone panel for each subject share rows: one row for each subject."""
    groups: list[list[Panel]] = []
    open_rows: list[list[Panel]] = []
    for view in built:
        are_lone = all(len(group) == 1 for group in view)
        if are_lone and len(view) == len(open_rows):
            for row, group in zip(open_rows, view, strict=True):
                row.extend(group)
        else:
            groups += view
            open_rows = view if are_lone else []
    return groups


def _scales(panels: Sequence[Panel], choice: Choice) -> Scales:
    """Besides its own names, the axis of what a panel shows is `values` or `y`, and its first axis is `x`."""
    own = dict.fromkeys(name for p in panels for axis in (p.x, p.y, p.z) if axis for name in axis.names)
    known = own | dict.fromkeys(["values", "x", "y"])
    logs = find_names(choice.log, known, "--log", "axis")
    ranges = {find_name(name, known, "--range", "axis"): ends for name, ends in choice.ranges.items()}

    def scale(quantity: Quantity | None, *roles: str) -> Scale:
        if quantity is None or not quantity.names:
            return Scale()
        names = [*quantity.names, *(role for role in roles if role not in own)]
        name = next((name for name in names if name in ranges), "")
        low, high = ranges.get(name, (None, None))
        if any(end is not None and end <= 0 for end in (low, high)):
            if set(names) & set(logs):
                raise InputError(f"--range: {quoted(name)} is logarithmic, so its ends must be positive")
            return Scale(False, low, high)
        return Scale(quantity.is_log or bool(set(names) & set(logs)), low, high)

    def scales(panel: Panel) -> tuple[Scale, Scale, Scale]:
        shown = next((axis for axis in (panel.z, panel.y) if axis and axis.names), panel.x)
        x, y, z = (("values", "y") if axis is shown else () for axis in (panel.x, panel.y, panel.z))
        return scale(panel.x, "x", *x), scale(panel.y, *y), scale(panel.z, *z)

    return scales
