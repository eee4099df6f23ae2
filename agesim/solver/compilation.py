"""Compiling ahead: behind a spinner on the first run, and before a sweep starts its workers."""

import importlib

from agesim.native.jit import ENTRY_POINTS, EntryPoint

_OF_CLOCKS = "agesim.solver.cohorts.interface"


def _entry_points(with_clocks: bool) -> list[EntryPoint]:
    """A model without a clock does not wait for their code, even if another model has imported it."""
    importlib.import_module("agesim.solver.integrator")
    if with_clocks:
        importlib.import_module(_OF_CLOCKS)
    return [entry for entry in ENTRY_POINTS if with_clocks or entry.dispatcher.__module__ != _OF_CLOCKS]


def is_compiled(with_clocks: bool = False) -> bool:
    return all(entry.is_compiled() for entry in _entry_points(with_clocks))


def compile_all(with_clocks: bool = False) -> None:
    for entry in _entry_points(with_clocks):
        entry.compile()
