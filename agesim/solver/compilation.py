"""Compiling ahead: behind a spinner on the first run, and before a sweep starts its workers."""

import importlib

from agesim.native.jit import ENTRY_POINTS, EntryPoint


def _entry_points() -> list[EntryPoint]:
    importlib.import_module("agesim.solver.integrator")
    return ENTRY_POINTS


def is_compiled() -> bool:
    return all(entry.is_compiled() for entry in _entry_points())


def compile_all() -> None:
    for entry in _entry_points():
        entry.compile()
