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
from typing import Any

from numba.core import event

from gpujit.kernels.compiling.cache import folders, is_writable
from gpujit.kernels.compiling.clock import compile_clock

PATIENCE = 3  # times what this process has taken for its own half
_PROGRAM = "import gc, pickle, sys; gc.disable(); sys.path.append(sys.argv[1]); pickle.load(sys.stdin.buffer)()"


class NotCompiledError(Exception):
    """A function would have to be compiled, where only the disk cache may be used."""


class _Guard(event.Listener, threading.local):
    is_on = False

    def on_start(self, _: Any) -> None:
        if self.is_on:
            raise NotCompiledError

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _guard := _Guard())


def if_compiled(task: Callable[[], object]) -> bool:
    """Run a task up to the first function that would have to be compiled, and return whether it came to its end."""
    before, _guard.is_on = _guard.is_on, True
    try:
        task()
    except NotCompiledError:
        return False
    finally:
        _guard.is_on = before
    return True


def _can_start_python() -> bool:
    """In a frozen program, or in one that embeds Python as QGIS does, `sys.executable` is that program."""
    return Path(sys.executable or "").name.lower().startswith("python") and not hasattr(sys, "frozen")


def wait_for(process: subprocess.Popen[bytes], seconds: float) -> None:
    """One that takes longer is taken to hang."""
    with suppress(subprocess.TimeoutExpired):
        process.wait(seconds)
    process.kill()
    process.wait()


@contextmanager
def sole_compiler(seconds: float, name: str = "compiling") -> Iterator[bool]:
    """Return whether a lock among all processes that share the cache was had in time.

    SQLite's is the one lock that Python has on every system, and it goes with a process that dies.
    """
    import sqlite3

    with ExitStack() as held:
        try:
            held.enter_context(
                closing(sqlite3.connect(folders()[-1] / name, seconds, check_same_thread=False))
            ).execute("BEGIN EXCLUSIVE")
            is_sole = True
        except sqlite3.Error as error:
            is_sole = error.sqlite_errorcode != sqlite3.SQLITE_BUSY  # Where there are no locks, each is on its own.
        yield is_sole


def start_elsewhere(task: Callable[[], object]) -> subprocess.Popen[bytes] | None:
    """Nothing depends on it, so it may fail. -P keeps the user's own modules in the current directory out of it."""
    command = [sys.executable, "-P", "-c", _PROGRAM, str(Path(sys.modules["gpujit"].__path__[0]).parent)]
    if _can_start_python() and is_writable(folders()[-1]):
        with suppress(OSError), tempfile.TemporaryFile() as order:
            pickle.dump(task, order)
            order.seek(0)
            return subprocess.Popen(command, stdin=order, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    return None


class Helper(event.Listener):
    """Starts its task once Numba has to compile something."""

    def __init__(self, task: Callable[[], object]) -> None:
        self.task, self.has_begun = task, False
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, _: Any) -> None:
        if not self.has_begun:
            self.has_begun, self.process = True, start_elsewhere(self.task)

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def helped_by(task: Callable[[], object]) -> Iterator[Helper]:
    """All of this context counts as compiling, and leaving it waits for the helper."""
    helper, began = Helper(task), time.monotonic()
    try:
        with compile_clock().running(), event.install_listener("numba:compile", helper):
            yield helper
            if helper.process:
                wait_for(helper.process, PATIENCE * (time.monotonic() - began))
    finally:
        if helper.process:
            wait_for(helper.process, 0)
