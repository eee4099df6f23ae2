"""Imports point down this list only."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import agesim

LAYERS = ["__main__", "cli", "__init__", "api", "results", "sweep", "analysis", "solver", "model", "scenario"]
LAYERS += ["formula", "limits", "errors", "version"]
PACKAGE = Path(agesim.__file__).parent


def imported_layers(path):
    """Wherever the import stands: in a function too, or for a type checker."""
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = []
            if isinstance(node, ast.ImportFrom):
                start = resolve_name("." * node.level + (node.module or ""), package).split(".")
            for alias in node.names:
                top, second, *_ = [*start, *alias.name.split("."), ""]
                if top == "agesim":
                    yield second if second in LAYERS else "__init__"


def test_imports_point_down():
    edges = {
        (path.relative_to(PACKAGE), path.relative_to(PACKAGE).parts[0].removesuffix(".py"), target)
        for path in PACKAGE.rglob("*.py")
        for target in imported_layers(path)
    }
    assert (Path("api.py"), "api", "solver") in edges
    assert [edge for edge in edges if LAYERS.index(edge[1]) > LAYERS.index(edge[2])] == []
