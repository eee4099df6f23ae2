"""Runs with an error bar, equilibria, R0, roots, continuation and functionals."""
