"""How Python becomes machine code: the two decorators, the disk cache and the compile clock."""

import hashlib
import re
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy.typing as npt
from numba.core import event
from numba.extending import overload


def warn_of_internals(error: Exception, effect: str) -> None:
    message = f"Numba {numba.__version__} lacks an internal that gpujit uses ({error}), so {effect}."
    warnings.warn(message, RuntimeWarning, stacklevel=2)


try:
    from gpujit.kernels.compiling.helper_compiler import HelperCompiler

    _PIPELINE = {"pipeline_class": HelperCompiler, "no_cfunc_wrapper": True}
except (ImportError, AttributeError) as _error:
    warn_of_internals(_error, "compiling takes longer")
    _PIPELINE = {}

Array: TypeAlias = npt.NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])
BACKGROUND = "gpujit-background"  # the name of threads that nobody waits for


def device(function: F) -> F:
    """Mark timing logic that runs unchanged on the CPU, on CUDA and in the CUDA simulator.

    Such a function allocates nothing, and only indexes its arrays, from 0 upwards: on the CPU they are bare pointers.
    """
    return _implement(function, inline=True)


def outlined(function: F) -> F:
    """`device`, for a large function with several callers, which would be slow to compile into each."""
    return _implement(function, inline=False)


def _implement(function: F, *, inline: bool) -> F:
    """Let compiled code call a function."""

    def choose(*_: Any) -> F:
        return function

    options = {"forceinline": inline}
    overload(function, jit_options=options, strict=False)(choose)
    overload(function, jit_options={**options, **_PIPELINE}, strict=False, target="cpu")(choose)
    return function


def compiled(function: F) -> F:
    """Compile a CPU entry point. It releases the GIL, counts no references and is cached on disk."""
    function.__qualname__ += "_" + fingerprint(function.__module__)
    options = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable, so every process compiles for itself.
        return cast(F, numba.njit(**options)(function))


class Direct:
    """Calls a compiled function without Numba's look at the arguments' types, which takes some microseconds.

    Every call must have the types of the first.
    """

    def __init__(self, function: Any) -> None:
        self.function, self.call = function, self._first

    def _first(self, *arguments: Any) -> Any:
        self.call = self.function.compile(tuple(map(numba.typeof, arguments)))
        return self.call(*arguments)


@cache
def _source(module: str) -> str:
    path = Path(__file__).parents[2].joinpath(*module.split(".")[1:])
    return (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text(encoding="utf-8")


@cache
def fingerprint(module: str) -> str:
    """A hash of a module's source and of all the private modules that it imports.

    Numba's cache misses edits to helpers in other files, so this goes into the cache file's name.
    """
    found, waiting = {module}, [module]
    while waiting:
        imported = set(re.findall(r"^ *from (gpujit\.(?:kernels|host)\.[\w.]+) import", _source(waiting.pop()), re.M))
        waiting += imported - found
        found |= imported
    return hashlib.sha256("".join(map(_source, sorted(found))).encode()).hexdigest()[:10]


class _CompileClock(event.Listener):
    """Adds up the time that Numba spends compiling or loading from its cache, but not in the background."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth = 0
        self._since = 0.0

    def on_start(self, _: Any) -> None:
        if threading.current_thread().name != BACKGROUND:
            if self._depth == 0:
                self._since = time.perf_counter()
            self._depth += 1

    def on_end(self, _: Any) -> None:
        if threading.current_thread().name != BACKGROUND:
            self._depth -= 1
            if self._depth == 0:
                self.seconds += time.perf_counter() - self._since

    @contextmanager
    def running(self) -> Iterator[None]:
        """For compiling that Numba's lock does not cover."""
        self.on_start(None)
        try:
            yield
        finally:
            self.on_end(None)

    def without(self) -> float:
        """A clock that stands still while compiling."""
        return (self._since if self._depth else time.perf_counter()) - self.seconds


compile_clock = _CompileClock()
event.register("numba:compiler_lock", compile_clock)
