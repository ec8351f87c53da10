"""What surrounds every command: errors, warnings, signals, and the notice that Numba is compiling."""

import _thread
import atexit
import gc
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import click

from gpujit.errors import InputError, InputWarning

BROKEN_RULE, BAD_INPUT, INTERRUPTED, CLOSED_PIPE = 1, 2, 130, 141


def printable(text: object) -> str:
    """Return text without the control characters by which a name could steer the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(text))


def say(message: object) -> None:
    click.echo(printable(message), err=True)


@contextmanager
def _on_signals(handler: Any) -> Iterator[None]:
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)


@contextmanager
def _repeating_lost_interrupts() -> Iterator[None]:
    """Raise a Ctrl-C again if it was lost. Python drops an exception in a destructor, and compiling runs many."""
    before = sys.unraisablehook

    def hook(lost: Any) -> None:
        if lost.exc_type is KeyboardInterrupt:
            threading.Timer(0.02, _thread.interrupt_main).start()
        else:
            before(lost)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = before


@contextmanager
def undisturbed() -> Iterator[list[int]]:
    """Hold back signals while results are saved, whatever keys are pressed, and list those that were held back."""
    held: list[int] = []
    with _on_signals(lambda number, _: held.append(number)):
        yield held


def announce_compiling() -> None:
    from numba.core import event

    class Notice(event.Listener):
        given = False

        def on_start(self, _: Any) -> None:
            if not self.given:
                self.given = True
                say("Compiling kernels for this kind of work, which can take half a minute. Later runs reuse them.")

        def on_end(self, _: Any) -> None:
            pass

    notice = Notice()
    event.register("numba:run_pass", notice)
    click.get_current_context().call_on_close(lambda: event.unregister("numba:run_pass", notice))


def _drop_output() -> None:
    """Send all further output nowhere. What is still buffered would fail once more as Python ends."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        # Loading Numba makes many objects and little garbage. Collecting as usual takes a quarter of the start-up.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        with warnings.catch_warnings(), _on_signals(signal.default_int_handler), _repeating_lost_interrupts():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            try:
                return super().invoke(ctx)
            except InputError as error:
                for line in (f"error: {error}", *getattr(error, "__notes__", ())):
                    say(line)
                ctx.exit(BAD_INPUT)
            except OSError as error:
                _drop_output()
                if isinstance(error, BrokenPipeError):
                    ctx.exit(CLOSED_PIPE)
                say(f"error: {error.filename or 'the output cannot be written'}: {error.strerror or error}.")
                ctx.exit(BAD_INPUT)
            except MemoryError:
                say("error: this input needs more memory than there is.")
                ctx.exit(BAD_INPUT)
            except KeyboardInterrupt:
                say("Interrupted.")
                ctx.exit(INTERRUPTED)
