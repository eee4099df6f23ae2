"""The kinds of compiled function. None counts references or allocates."""

import inspect
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

from agesim.native.cache import Cache
from agesim.native.machine_code import MachineCode
from agesim.native.registry import COMPILED, TRACED
from agesim.native.switches import IS_PLAIN
from agesim.native.waiting import WAITER

Function = TypeVar("Function", bound=Callable[..., Any])
_ONE_AT_A_TIME = threading.Lock()


def compiled(function: Function) -> Function:
    """A function that compiled code calls."""
    COMPILED.add(function)
    return function


def traced(function: Function) -> Function:
    """The same as straight code. It has no branch on its arguments, and leaves its results in them."""
    TRACED.append(function)
    return function


class EntryPoint:
    """Compiled for its annotated signature alone, or loaded, when first called."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self._cache = function, Cache(f"{function.__module__}.{function.__name__}")
        *self._parameters, self._result = inspect.get_annotations(function).values()
        self._code: MachineCode | None = None

    def __call__(self, *arguments: Any) -> Any:
        return (self._code or self._loaded()).call(arguments)

    def is_compiled(self) -> bool:
        return self._code is not None or self._cache.read() is not None

    def address(self) -> int:
        return (self._code or self._loaded()).address

    def _loaded(self) -> MachineCode:
        with _ONE_AT_A_TIME:
            if self._code is None:
                code = self._cache.read() or self._compiled()
                self._code = MachineCode(code, self._parameters, self._result)
            return self._code

    def _compiled(self) -> bytes:
        made: list[bytes] = []

        def work() -> None:
            from agesim.native.compiler.translation import object_file

            with self._cache.locked():
                if (code := self._cache.read()) is None:  # another process may have been first
                    self._cache.write(code := object_file(self.function, self._parameters, self._result))
            made.append(code)

        WAITER.get()(work)
        return made[0]


ENTRY_POINTS: list[EntryPoint] = []


def entry_point(function: Function) -> Function:
    """A function that Python calls. Its cached code includes all that it calls."""
    if IS_PLAIN:
        return function
    ENTRY_POINTS.append(EntryPoint(function))
    return cast(Function, ENTRY_POINTS[-1])
