"""Pictures of sweeps."""

from functools import partial

from agesim.plots.panels import View
from agesim.plots.sweeps import grids, lists
from agesim.plots.sweeps.swept import Swept
from agesim.plots.sweeps.trajectories import trajectory_panels
from agesim.results.tree import Group

_SWEPT = ("along", "at")


def sweep_views(tree: Group) -> list[View]:
    swept = Swept(tree)
    measures, views = list(swept.measures), []
    if measures and swept.is_grid:
        usual = partial(grids.usual_panels, swept)
        about = "curves or heat maps, whichever suits the grid"
        views.append(View("measures", about, measures, usual, True, _SWEPT))
        about = "each measure along one parameter, with a curve for each value of a second"
        views.append(View("curves", about, measures, partial(grids.curve_panels, swept), False, _SWEPT))
        if len(swept.varied) > 1:
            for name, about in (("map", "a heat map of each measure"), ("surface", "the same as a surface")):
                build = partial(grids.field_panels, swept, name == "surface")
                views.append(View(name, about, measures, build, False, _SWEPT))
    elif measures:
        about = "each measure against each parameter"
        views.append(View("measures", about, measures, partial(lists.scatter_panels, swept), True, _SWEPT))
        if len(swept.varied) > 1:
            about = "the points in the plane of two parameters, coloured by each measure"
            views.append(View("map", about, measures, partial(lists.plane_panels, swept), False, _SWEPT))
    if swept.series:
        about, build = "the time courses of all points, overlaid", partial(trajectory_panels, swept)
        views.append(View("trajectories", about, list(swept.series), build, True, _SWEPT, swept.indices))
    return views
