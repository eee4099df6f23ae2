"""Pictures of results, drawn from the tree alone.

A kind of result offers *views* (`catalogue`). A view turns the variables chosen into rows of *panels*
(`panels`); `page` lays these out, and gives each a *frame* to draw in. `picture` joins the steps.
"""
