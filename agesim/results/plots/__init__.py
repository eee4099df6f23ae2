"""Pictures of results, drawn from the tree alone.

A kind of result offers *views* (`catalogue`). A view turns the variables chosen into rows of *panels*
(`panels`); `page` lays these out, and gives each a *frame* to draw in. Only `page` and what it calls
need matplotlib's state, and they put it back.
"""

from agesim.results.plots.choice import Choice
from agesim.results.plots.picture import draw_picture, save_picture

__all__ = ["Choice", "draw_picture", "save_picture"]
