"""A sweep's points and measures, and which of them a picture shows."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from matplotlib.colors import Colormap, ListedColormap, Normalize, TwoSlopeNorm
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from agesim.errors import InputError
from agesim.numerics.aliases import Array
from agesim.plots import fields, style
from agesim.plots.by_group import indices_by_name
from agesim.plots.choice import find_name, find_names
from agesim.plots.frame import Frame
from agesim.plots.panels import Quantity, ViewRequest
from agesim.plots.scales import Scale
from agesim.plots.words import assignments, plain, with_unit
from agesim.results.sweep import is_grid, status_of, trajectory_of
from agesim.results.tree import Group, of_kind
from agesim.scenario.findings import quoted
from agesim.sweep.plan import OK

FAILED = "the point failed"
THRESHOLDS = {"r0": (1, "R₀ = 1"), "growth_rate": (0, "R₀ = 1"), "leading_root": (0, "leading root = 0")}
_MOST_MEASURES = 8
_AS_PRINTED = 1e-3  # a value just outside the range may be an end as a picture rounds it
_LOG_SPAN, _LOG_EVENNESS = 8, 0.1  # of the values on an axis that looks logarithmic


class Swept:
    def __init__(self, tree: Group) -> None:
        self.tree, self.group = tree, tree.groups["sweep"]
        self.parameters = {name: item.values for name, item in of_kind(self.group, "parameter").items()}
        self.measures = of_kind(self.group, "measure")
        self.series = of_kind(trajectory_of(self.group), "series")
        self.indices = indices_by_name(trajectory_of(self.group), self.series)
        self.shape, self.is_grid = status_of(self.group).data.shape, is_grid(self.group)
        self.varied = [name for name, values in self.parameters.items() if (values != values[:1]).any()]
        self._loaded: dict[str, Array] = {}

    @cached_property
    def failed(self) -> NDArray[np.bool_]:
        if not self.group.attributes["failed"]:
            return np.zeros(self.shape, bool)
        return np.asarray(status_of(self.group).values != OK)

    def measure(self, name: str) -> Array:
        if name not in self._loaded:
            self._loaded[name] = self.measures[name].values
        return self._loaded[name]

    def chosen_measures(self, request: ViewRequest) -> Sequence[str]:
        if failed := int(self.group.attributes["failed"]):
            request.notes.append(f"{failed:,} of {math.prod(self.shape):,} points failed.")
        return request.first(list(self.measures), _MOST_MEASURES, "measures")

    def fixed(self, request: ViewRequest) -> dict[str, float]:
        """What `--at` asks for, moved to the nearest values that were computed."""
        fixed = {}
        for given, value in request.choice.at.items():
            name = find_name(given, self.parameters, "--at", "swept parameter")
            values = self.parameters[name]
            fixed[name] = float(values[np.argmin(abs(values - value))]) if len(values) else value
            is_near = math.isclose(fixed[name], value, rel_tol=_AS_PRINTED)
            if not (is_near or values.min() <= value <= values.max()):
                span = f"from {values.min():g} to {values.max():g}"
                raise InputError(f"--at: {quoted(name)} goes {span}, not to {value:g}")
        return fixed

    def along(self, request: ViewRequest, fixed: Mapping[str, float]) -> list[str]:
        names = find_names(request.choice.along, self.parameters, "--along", "swept parameter")
        for name in names:
            if name in fixed:
                raise InputError(f"--along and --at both name {quoted(name)}")
        return names

    def note_fixed(self, request: ViewRequest, fixed: Mapping[str, float]) -> None:
        constant = {key: at[0] for key, at in self.parameters.items() if key not in self.varied and len(at)}
        if held := {**constant, **fixed}:
            request.notes.append(f"At {assignments(held)}.")

    def axis(self, name: str) -> Quantity:
        """Logarithmic if its values are evenly spaced so."""
        values = self.parameters[name]
        is_log = False
        if self.is_grid and len(values) > 2 and values.min() > 0 and values.max() >= _LOG_SPAN * values.min():
            steps = np.diff(np.log(np.sort(values)))
            is_log = bool(np.allclose(steps, steps[0], rtol=_LOG_EVENNESS))
        return Quantity(plain(name), (name,), is_log)

    def quantity(self, measure: str) -> Quantity:
        if measure in ("growth_rate", "leading_root"):
            return Quantity(with_unit(measure.replace("_", " "), self.tree, per=True), (measure,))
        label = "R₀" if measure == "r0" else plain(measure)
        is_time = measure.startswith("peak_time_")
        return Quantity(with_unit(label, self.tree) if is_time else label, (measure,))


def no_value(measure: str) -> str:
    """What NaN means at a point that did not fail."""
    return "no endemic state found" if measure.startswith("endemic_") else "no value"


def mark_threshold(frame: Frame, measure: str) -> None:
    """For a panel that has the measure on its vertical axis."""
    if measure in THRESHOLDS:
        frame.level(*THRESHOLDS[measure], **style.THRESHOLD)
    elif measure == "stable":
        frame.axes.set_yticks([0, 1], ["no", "yes"])
        frame.axes.set_ylim(-0.3, 1.3)
    elif frame.is_flat(within=1e-6):
        frame.start_at_zero()


def colouring(measure: str, scale: Scale, values: Array) -> tuple[Normalize, Colormap]:
    """A rate's sign decides stability, so it gets a colour for each sign."""
    if measure == "stable":
        return Normalize(-0.5, 1.5), ListedColormap([style.ORANGE, style.BLUE]).with_extremes(bad="none")
    norm = scale.norm(values)
    low, high = norm.vmin or 0.0, norm.vmax or 0.0
    if measure in ("growth_rate", "leading_root") and low < 0 < high and scale == Scale():
        return TwoSlopeNorm(0, low, high), fields.colours(style.DIVERGING)
    return norm, fields.colours(style.SEQUENTIAL)


def explain_colours(frame: Frame, measure: str, norm: Normalize, colours: Colormap, values: Array) -> None:
    if not np.isfinite(values).any():
        frame.remark("no values")
        return
    bar = fields.colour_bar(frame, norm, colours, values)
    if measure == "stable":
        bar.set_ticks([0, 1], labels=["no", "yes"])
    elif isinstance(norm, TwoSlopeNorm):  # each sign has half the bar, however small its values
        ticks = [tick for end in (norm.vmin, norm.vmax) for tick in MaxNLocator(3).tick_values(0, end or 0)]
        bar.set_ticks(sorted({tick for tick in ticks if 0 <= norm(tick) <= 1}))
