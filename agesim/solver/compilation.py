"""Compiling ahead, before a sweep starts its workers. Otherwise code is compiled when first called."""

import importlib

from agesim.native.jit import ENTRY_POINTS, EntryPoint

_OF_RUNS = ("agesim.solver.radau.stepping", "agesim.solver.dense_output")
_OF_CLOCKS = ("agesim.solver.cohorts.interface",)
_OF_ALL = ("agesim.numerics.routine", "agesim.numerics.fitter", "agesim.ages.filon")


def _entry_points(with_clocks: bool, with_runs: bool) -> list[EntryPoint]:
    modules = [*_OF_ALL, *_OF_RUNS * with_runs, *_OF_CLOCKS * with_clocks]
    for name in modules:
        importlib.import_module(name)
    return [entry for entry in ENTRY_POINTS if entry.function.__module__ in modules]


def compile_all(with_clocks: bool = False, with_runs: bool = True) -> None:
    """Or load it, which takes milliseconds."""
    for entry in _entry_points(with_clocks, with_runs):
        entry.address()
