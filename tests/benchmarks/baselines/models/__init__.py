"""The benchmark problems written out by hand, at their scenarios' default parameters.

Each module has the model's rates and two solvers, `trapezoid(grid)` and `upwind(grid)`, which give
the head counts at the sample times, one row for each compartment.
"""
