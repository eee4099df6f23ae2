"""What all kinds of result share. Each is a view of a tree, so a fresh one and one read back are alike."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from agesim.results.destination import StrPath, check_picture
from agesim.results.groups import values_of
from agesim.results.store import save_tree
from agesim.results.stored_names import TRUE_NAME, stored_names
from agesim.results.tree import Attribute, Group

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


class Result(ABC):
    """`result["trajectory/S"]` is the array at that path of the result file."""

    def __init__(self, tree: Group, pending: Mapping[str, Callable[[], None]] = {}) -> None:
        """What is `pending` completes the group of its name, when that is first needed."""
        self._known, self._pending, self._lock = tree, dict(pending), threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._tree,)

    def __getitem__(self, path: str) -> NDArray[Any]:
        return self._with(path)[path]

    def __contains__(self, path: str) -> bool:
        return self._with(path).find(path) is not None

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._known.attributes['name']!r}>"

    @property
    def _tree(self) -> Group:
        return self._with(*self._pending)

    def _with(self, *paths: str) -> Group:
        """The tree, complete at least in the groups that these begin with."""
        with self._lock:
            for name in (path.strip("/").partition("/")[0] for path in paths):
                if name in self._pending:
                    self._pending[name]()
                    del self._pending[name]
        return self._known

    @property
    def attributes(self) -> dict[str, Attribute]:
        """The root attributes of the result file."""
        return self._tree.attributes

    @property
    def parameters(self) -> dict[str, Any]:
        """Every value that was in force: a number, or an array for a parameter with indices."""
        return values_of(self._known.groups["parameters"])

    @property
    def warnings(self) -> list[str]:
        return str(self._with("threshold").attributes["warnings"]).splitlines()

    @abstractmethod
    def report(self) -> dict[str, Any]:
        """What the command prints with `--json`, as plain data."""

    def save(self, path: StrPath, *, force: bool = False) -> None:
        """Write the result file. An earlier result is replaced; any other file only with `force`."""
        save_tree(self._tree, Path(path), force)

    def plot(
        self,
        path: StrPath | None = None,
        *,
        views: str | Iterable[str] = (),
        variables: str | Iterable[str] = (),
        log: str | Iterable[str] = (),
        ranges: Mapping[str, tuple[float | None, float | None]] | None = None,
        along: str | Iterable[str] = (),
        at: Mapping[str, float] | None = None,
        title: str | None = None,
        size: tuple[float, float] | None = None,
        dpi: float = 150,
        totals: bool = False,
        force: bool = False,
    ) -> "Figure":
        """Draw the result, and write it to a PNG, PDF or SVG file if a path is given.

        The options are those of `agesim plot`. The figure is matplotlib's, but unknown to pyplot.
        """
        from agesim.plots.choice import Choice
        from agesim.plots.picture import draw_picture, save_picture

        choice = Choice(views, variables, log, ranges or {}, along, at or {}, title, size, dpi, totals)
        if path is not None:
            check_picture(Path(path), force)
        figure = draw_picture(self._tree, choice)
        if path is not None:
            save_picture(figure, Path(path))
        return figure

    def to_xarray(self) -> "xarray.DataTree":
        """The tree that `xarray.open_datatree` finds in the result file. It needs the extra `xarray`."""
        try:
            import xarray
        except ImportError as error:
            raise ImportError("to_xarray needs xarray: install agesim with its extra `xarray`") from error

        def dataset(group: Group) -> xarray.Dataset:
            # xarray refuses a slash, which a label may bring into the name of a measure.
            stored = stored_names([*group.variables, *group.groups])
            names = {name: stored[name] if "/" in name else name for name in group.variables}
            variables = {
                names[name]: (
                    [names[axis] for axis in item.axes],
                    item.values,
                    item.attributes | ({TRUE_NAME: name} if "/" in name else {}),
                )
                for name, item in group.variables.items()
            }
            return xarray.Dataset(variables, attrs=group.attributes)

        return xarray.DataTree.from_dict({path or "/": dataset(group) for path, group in self._tree.walk()})

    def _conditions(self, group: str) -> dict[str, Any]:
        """How the report of an analysis of equilibria ends."""
        about = self._tree.groups[group].attributes
        notes = str(about["notes"]).splitlines()
        return {"at_time": about["at_time"], "notes": notes, "warnings": self.warnings}


def tree_of(result: Result) -> Group:
    """Complete. For agesim's own modules; the tree is no part of the public interface."""
    return result._tree
