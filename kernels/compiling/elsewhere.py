"""Numba compiles one function at a time, under a lock. Another process can fill the disk cache meanwhile."""

import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from numba.core.compiler_lock import global_compiler_lock

from gpujit.kernels.compiling.cache import folders, is_writable
from gpujit.kernels.compiling.helper_compiler import remembering_calls

T = TypeVar("T")
PATIENCE = 60  # seconds; a process that takes longer over one function is taken to hang
_PROGRAM = "import gc, pickle, sys; gc.disable(); sys.path.append(sys.argv[1]); pickle.load(sys.stdin.buffer)()"


class NotCompiledError(Exception):
    """A function would have to be compiled, where only the disk cache may be used."""


class _Guard(threading.local):
    is_on = False


_guard = _Guard()


def if_compiled(task: Callable[[], T]) -> T | None:
    """Run a task up to the first function that would have to be compiled. Return None if it meets one."""
    before, _guard.is_on = _guard.is_on, True
    try:
        return task()
    except NotCompiledError:
        return None
    finally:
        _guard.is_on = before


def compile_once(dispatcher: Any, signature: Any) -> Any:
    """Compile a function or load it. If another process is compiling it just now, wait for that."""
    with global_compiler_lock, ExitStack() as held:
        if signature not in dispatcher.overloads and not dispatcher._cache.read(signature, dispatcher.targetctx):
            if _guard.is_on:
                raise NotCompiledError
            held.enter_context(sole_compiler(PATIENCE, f"{dispatcher._cache.name}.lock"))
            held.enter_context(remembering_calls())
        return type(dispatcher).compile(dispatcher, signature)


def _can_start_python() -> bool:
    """Return whether `sys.executable` is a Python.

    In a frozen program, or in one that embeds Python as QGIS does, `sys.executable` is that program.
    """
    return Path(sys.executable or "").name.lower().startswith("python") and not hasattr(sys, "frozen")


def wait_for(process: subprocess.Popen[bytes], seconds: float) -> None:
    """Wait for a process to end. One that takes longer is taken to hang, and is killed."""
    with suppress(subprocess.TimeoutExpired):
        process.wait(seconds)
    process.kill()
    process.wait()


def _take(lock: Any) -> bool:
    try:
        lock.execute("BEGIN EXCLUSIVE")
    except lock.Error as error:
        return error.sqlite_errorname != "SQLITE_BUSY"
    return True


@contextmanager
def sole_compiler(seconds: float, name: str = "compiling") -> Iterator[bool]:
    """Return whether a lock among all processes that share the cache was had in time.

    SQLite's is the one lock that Python has on every system, and it goes with a process that dies. Its own waiting
    would not hear Ctrl-C.
    """
    until, is_sole = time.monotonic() + seconds, True
    with ExitStack() as held:
        with suppress(Exception):  # Where there are no locks, or no SQLite, each process is on its own.
            import sqlite3

            lock = held.enter_context(closing(sqlite3.connect(folders()[-1] / name, 0, check_same_thread=False)))
            while not (is_sole := _take(lock)) and time.monotonic() < until:
                time.sleep(0.02)
        yield is_sole


def start_elsewhere(task: Callable[[], object]) -> subprocess.Popen[bytes] | None:
    """Run a task in another process.

    Nothing depends on it, so it may fail. -P keeps the user's own modules in the current directory out of it.
    """
    command = [sys.executable, "-P", "-c", _PROGRAM, str(Path(sys.modules["gpujit"].__path__[0]).parent)]
    if _can_start_python() and is_writable(folders()[-1]):
        with suppress(OSError), tempfile.TemporaryFile() as order:
            pickle.dump(task, order)
            order.seek(0)
            return subprocess.Popen(command, stdin=order, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    return None
