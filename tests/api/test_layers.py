"""The shape of the source: imports point down, nothing goes round, and no two classes share a name."""

import ast
import graphlib
from collections import Counter
from pathlib import Path

import agesim
from agesim.native.cache import COMPILED_SOURCES

LAYERS = [
    "__main__",
    "cli",
    "__init__",
    "api",
    "plots",
    "results",
    "sweep",
    "analysis.lyapunov",
    "analysis.continuation",
    "analysis.stability",
    "analysis.threshold",
    "analysis.simulation",
    "analysis.equilibrium",
    "analysis",
    "solver",
    "ages",
    "numerics",
    "native",
    "model",
    "scenario",
    "formula",
    "limits",
    "errors",
    "source",
    "version",
]
LATE_IMPORT = ("results.result", "plots")  # in `Result.plot`
PACKAGE = Path(agesim.__file__).parent
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in PACKAGE.rglob("*.py")
}


def imported_by(module):
    """Wherever the import stands: in a function too, or for a type checker."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{module} has a relative import"
            for alias in node.names:
                name = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
                top, _, inner = name.partition(".")
                if top == "agesim":
                    yield inner if inner in TREES else inner.rpartition(".")[0] or "__init__"


def is_within(module, package):
    return f"{module}.".startswith(f"{package}.")


def depth(module):
    return next(k for k, layer in enumerate(LAYERS) if is_within(module, layer))


EDGES = {(module, target) for module in TREES for target in imported_by(module)}
LATE = {(a, b) for a, b in EDGES if a == LATE_IMPORT[0] and is_within(b, LATE_IMPORT[1])}


def test_imports_point_down():
    assert ("api", "solver.problem") in EDGES
    assert {(a, b) for a, b in EDGES if depth(a) > depth(b)} == LATE
    assert not [(a, b) for a, b in EDGES if is_within(a, "solver.history") and is_within(b, "solver.radau")]


def test_no_imports_go_round():
    sorter = graphlib.TopologicalSorter()
    for module, target in EDGES - LATE:
        sorter.add(module, target)
    order = list(sorter.static_order())  # raises on a cycle
    assert order.index("errors") < order.index("api")


def test_no_two_classes_share_a_name():
    classes = [node for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
    counts = Counter(node.name.lstrip("_") for node in classes)
    assert "Model" in counts
    assert [name for name, count in counts.items() if count > 1] == []


def test_the_key_of_the_cache_covers_compiled_code_and_what_it_imports():
    compiled = {module for module, target in EDGES if target == "native.jit"}
    assert "solver.radau.newton" in compiled
    read = compiled | {target for module, target in EDGES if module in compiled}
    covered = [name.removesuffix(".py") for name in COMPILED_SOURCES]
    assert [name for name in read if not any(is_within(name, package) for package in covered)] == []
