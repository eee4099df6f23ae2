"""Epidemic models in which time since infection, latency or vaccination matters.

model = agesim.load("scenario.yaml").with_parameters(beta=0.3)
model.run().save("result.h5")

Only the names in `__all__` are public; the modules below this package are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from agesim.errors import AgesimError, AgesimWarning, ComputationError, InputError
from agesim.version import __version__

if TYPE_CHECKING:
    from agesim.api import Model, load
    from agesim.results.bifurcation import BifurcationResult
    from agesim.results.kinds import read
    from agesim.results.lyapunov import LyapunovResult
    from agesim.results.result import Result
    from agesim.results.run import RunResult
    from agesim.results.stability import StabilityResult
    from agesim.results.sweep import SweepResult
    from agesim.results.threshold import ThresholdResult

__all__ = [
    "AgesimError",
    "AgesimWarning",
    "BifurcationResult",
    "ComputationError",
    "InputError",
    "LyapunovResult",
    "Model",
    "Result",
    "RunResult",
    "StabilityResult",
    "SweepResult",
    "ThresholdResult",
    "__version__",
    "load",
    "read",
]

# Imported at first use, so that `agesim --help` needs no NumPy.
_HOMES = {
    "Model": "api",
    "Result": "results.result",
    "RunResult": "results.run",
    "ThresholdResult": "results.threshold",
    "StabilityResult": "results.stability",
    "BifurcationResult": "results.bifurcation",
    "LyapunovResult": "results.lyapunov",
    "SweepResult": "results.sweep",
    "load": "api",
    "read": "results.kinds",
}

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'agesim' has no attribute {name!r}")
        return getattr(import_module(f"agesim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
