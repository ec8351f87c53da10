"""Many runs of `solve`, in this process, in local workers or on a Dask cluster."""

import copy
import logging
import multiprocessing
import signal
import sys
import time
import uuid
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from gpujit.errors import InputError
from gpujit.instance import Instance, check_instance
from gpujit.kernels.launching.threads import core_count
from gpujit.model.numbers import whole_argument
from gpujit.solver import Result, solve

CONNECT_SECONDS = 5
MOST_WORKERS = 61 if sys.platform == "win32" else sys.maxsize  # Windows cannot wait for more processes.
Run = tuple[Instance, Mapping[str, Any]]  # with the keywords for `solve`
Outcome = Result | Exception

_stop: Any = None  # In a local worker, the event by which Ctrl-C in the main process ends its search.


class _ClusterStop:
    """The event by which Ctrl-C ends the searches on a cluster. Asking it is a round trip, so that is done seldom."""

    def __init__(self) -> None:
        self.name, self.asked = f"gpujit-stop-{uuid.uuid4()}", 0.0

    def is_set(self) -> bool:
        from distributed import Event

        if time.monotonic() - self.asked < 0.25:
            return False
        self.asked = time.monotonic()
        return bool(Event(self.name).is_set())


def _run(instance: Instance, keywords: Mapping[str, Any], stop: _ClusterStop | None = None) -> Result:
    event = copy.copy(stop) if stop else _stop
    if event is None:
        return solve(instance, **keywords)
    if event.is_set():
        raise InterruptedError("the run was stopped before it began")
    callback = keywords.get("callback") or (lambda _: False)
    return solve(instance, **{**keywords, "callback": lambda progress: event.is_set() or callback(progress)})


def _start_worker(stop: Any) -> None:
    global _stop
    _stop = stop
    signal.signal(signal.SIGINT, signal.SIG_IGN)


class _Workers(Executor):
    def __init__(self, count: int) -> None:
        from concurrent.futures import ProcessPoolExecutor  # That import fails once the main thread has ended.

        context = multiprocessing.get_context("spawn")  # CUDA does not survive a fork.
        self.stop = context.Event()
        self.pool = ProcessPoolExecutor(min(count, MOST_WORKERS), context, _start_worker, (self.stop,))

    def submit(self, function: Any, /, *arguments: Any, **_: Any) -> Any:
        return self.pool.submit(function, *arguments)


class _Cluster(Executor):
    """A Dask client, watched: Dask itself waits for ever if the last worker dies."""

    def __init__(self, client: Any) -> None:
        self.client, self.executor, self.event = client, client.get_executor(pure=False), _ClusterStop()
        self.staffed = time.monotonic()

    def submit(self, function: Any, /, *arguments: Any, **_: Any) -> Any:
        return self.executor.submit(function, *arguments, self.event)

    def interrupt(self) -> None:
        from distributed import Event

        with suppress(Exception):
            Event(self.event.name, self.client).set()

    def fault(self) -> str | None:
        try:
            if self.client.status != "running":
                raise OSError
            if self.client.sync(self.client.scheduler.ncores, callback_timeout=CONNECT_SECONDS):
                self.staffed = time.monotonic()
        except Exception:
            return "the Dask scheduler has stopped answering"
        return "the cluster has no workers left" if time.monotonic() - self.staffed > 2 * CONNECT_SECONDS else None


def _outcome(future: Future[Result]) -> Outcome:
    try:
        return future.result()
    except Exception as error:
        return error if str(error) else RuntimeError("the run was cancelled, or its scheduler is gone")


def as_finished(runs: Sequence[Run], executor: Executor | None) -> Generator[tuple[int, Outcome], None, None]:
    """Return each run's number and outcome, once. After Ctrl-C it gives what runs have so far, marked, and raises."""
    if executor is None:
        for number, run in enumerate(runs):
            try:
                outcome: Outcome = _run(*run)
            except Exception as error:
                outcome = error
            yield number, outcome
            if isinstance(outcome, Result) and outcome.stop_reason == "interrupted":
                raise KeyboardInterrupt
        return
    waiting = {executor.submit(_run, *run): number for number, run in enumerate(runs)}
    try:
        while waiting:
            done = wait(list(waiting), 0.5, FIRST_COMPLETED).done
            yield from ((waiting.pop(future), _outcome(future)) for future in done)
            if not done and isinstance(executor, _Cluster) and (fault := executor.fault()):
                yield from ((waiting.pop(future), RuntimeError(fault)) for future in list(waiting))
    except KeyboardInterrupt:
        if isinstance(executor, _Cluster):
            executor.interrupt()
            ending = wait(list(waiting), timeout=CONNECT_SECONDS).done
        else:
            running = [future for future in waiting if not future.cancel()]
            if isinstance(executor, _Workers):
                executor.stop.set()
            ending = wait(running, timeout=0.6 * isinstance(executor, _Workers)).done
        for future in ending:
            if isinstance(outcome := _outcome(future), Result):
                stopped = outcome.stop_reason == "callback"
                yield waiting[future], replace(outcome, stop_reason="interrupted") if stopped else outcome
        raise


def solve_many(
    instances: Iterable[Instance], seeds: int | Iterable[int] = 1, executor: Executor | None = None, **keywords: Any
) -> list[Outcome]:
    """Solve each instance with each seed, on any `concurrent.futures` executor, or else one after the other.

    `seeds` is a count or a list. Outcomes come by instance and then by seed. A run that fails leaves its exception in
    its place. The other keywords go to `solve`.
    """
    seeds = list(seeds) if isinstance(seeds, Iterable) else range(whole_argument("seeds", seeds, 1))
    if "seed" in keywords:
        raise InputError("solve_many takes `seeds`, not `seed`.")
    runs: list[Run] = [(instance, {**keywords, "seed": seed}) for instance in instances for seed in seeds]
    for instance, _ in runs:
        check_instance(instance)
    outcomes = dict(as_finished(runs, executor))
    return [outcomes[number] for number in range(len(runs))]


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install gpujit's cluster extra.") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
        ) from None
    loggers = {
        logger: logger.level
        for logger in map(
            logging.getLogger, ("distributed.client", "distributed.comm", "distributed.batched", "tornado", "asyncio")
        )
    }
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL)  # They would print tracebacks for what is reported in one line.
        try:
            client.wait_for_workers(1, timeout=2 * CONNECT_SECONDS)
        except (TimeoutError, OSError):
            raise InputError(
                f"The scheduler at {address} has no workers. Start one with `dask worker {address}`."
            ) from None
        yield _Cluster(client)
    finally:
        with suppress(Exception):
            client.close(timeout=2)
        for logger, level in loggers.items():
            logger.setLevel(level)


@contextmanager
def executor_for(workers: int | None, scheduler: str | None) -> Iterator[Executor | None]:
    if workers and scheduler:
        raise InputError("Give --workers or --scheduler, not both.")
    if scheduler:
        with _cluster(scheduler) as cluster:
            yield cluster
    elif workers and workers > 1:
        local = _Workers(workers)
        try:
            yield local
        finally:
            local.stop.set()
            local.pool.shutdown(cancel_futures=True)
    else:
        yield None


def threads_each(workers: int | None) -> int | None:
    return max(1, core_count() // min(workers, MOST_WORKERS)) if workers else None
