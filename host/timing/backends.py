"""Chooses between the CPU and the GPU, by measuring both on the user's own work."""

import threading
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpujit.host.features import JOB_SHOP, SHARING, TIES, Feature
from gpujit.kernels.compiling.clock import compile_clock
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.launching.launchers import CpuLauncher, Launcher, Rehearsal
from gpujit.kernels.launching.probe import current_device, glance_at_cuda, probe_cuda
from gpujit.kernels.launching.threads import BACKGROUND

# Power costs need floats, whose last bit could differ between back ends.
ON_GPU = JOB_SHOP | TIES | {Feature.CHOICES, Feature.LINKS, Feature.STRETCHES, Feature.MACHINE_COSTS} | SHARING

Task = Callable[[Launcher], Array]
LEAST_BATCH_SECONDS = 0.001  # Launching takes about this long, so a quicker batch stays on the CPU.
TRIAL_AFTER_SECONDS = 1.0  # of such batches; less work would be over before the GPU is ready
SAMPLES, LATER = 3, 8  # runs on each side of a trial; the next comes once the work has grown so many times


def _open_gpu(device: int | None = None) -> Any:
    name, reason = probe_cuda()
    if name is None:
        raise LookupError(reason)
    from gpujit.kernels.launching.gpu import CudaLauncher, SimulatedLauncher

    return CudaLauncher(device) if name == "cuda" else SimulatedLauncher()


@dataclass
class _Race:
    """What is known of the race between the back ends, for one kind and size of task."""

    gpu_leads: bool = False
    spent: float = 0
    trial_after: float = 0
    cpu_seconds: list[float] = field(default_factory=list)


class Backends:
    """Runs tasks on the CPU, on CUDA, or (`auto`) on whichever is faster for tasks of that kind and size.

    Under `auto` the CPU answers until a trial in the background has compiled the kernels, checked them and won.
    The trial is repeated now and then, since either side may have been busy.
    """

    def __init__(self, choice: str, threads: int, uncovered: str | None) -> None:
        """`uncovered` says why the CUDA kernels cannot time the instance. Raises LookupError if CUDA is a must."""
        self.cpu = CpuLauncher(threads)
        self.forced = choice == "cuda"
        self.cuda: Any = None
        self.used = self.cpu.name  # CUDA's name once it has done work that counted
        self.why_idle: str | None = None  # a search's own reason for leaving the GPU alone
        self.trial: threading.Thread | None = None
        self._background: threading.Thread | None = None
        self._races: dict[Hashable, _Race] = defaultdict(lambda: _Race(trial_after=TRIAL_AFTER_SECONDS))
        self._faults: list[str] = []
        if self.forced and uncovered:
            raise LookupError(uncovered)
        if self.forced:
            self.cuda = _open_gpu()
        unwanted = "the CPU was asked for" if choice == "cpu" else uncovered
        name, self.reason = (None, unwanted) if unwanted else probe_cuda() if self.forced else glance_at_cuda()
        self.may_use_gpu = self.forced or name == "cuda"
        if name and not self.forced:
            self.reason = "no work so far repays the GPU" if name == "cuda" else "the CUDA simulator is for tests only"

    @property
    def name(self) -> str:
        return self.cuda.name if self.forced else self.used

    def account(self, advice: str | None = None) -> tuple[str, str]:
        """Return where a search has run, and why. `advice` says what would use a GPU, if it has left one idle."""
        self.report_faults()
        if self.used != self.cpu.name or not self.may_use_gpu:
            return self.used, self.reason
        reason = self.why_idle or ("this search launched no kernel on the GPU" if self.forced else self.reason)
        if self._background and self._background.is_alive():
            return self.used, "the GPU was not ready in time; `gpujit info --compile` builds its kernels ahead"
        return self.used, f"{reason}; {advice}" if advice else reason

    def in_background(self, work: Callable[[Launcher], None]) -> threading.Thread:
        """Give the GPU work that nobody waits for. A failure of any kind ends the use of the GPU, with a warning."""
        try:
            device, fault = current_device(), None  # A new thread would have the first.
        except Exception as error:  # CUDA does not survive a fork.
            device, fault = None, error

        def guarded() -> None:
            try:
                if fault:
                    raise fault
                self.cuda = self.cuda or _open_gpu(device)
                with self.cuda.session():
                    work(self.cuda)
            except LookupError as missing:
                self.may_use_gpu, self.reason = False, str(missing)
                if self.cuda or "imported" in self.reason:
                    self._give_up(f"failed ({missing})")
            except Exception as error:
                self._give_up(f"failed ({error})")

        self._background = threading.Thread(target=guarded, name=BACKGROUND, daemon=True)
        self._background.start()
        return self._background

    def _give_up(self, fault: str) -> None:
        self.may_use_gpu, self.reason = False, f"the GPU {fault}"
        self._faults.append(self.reason)

    def report_faults(self) -> None:
        while self._faults:
            warnings.warn(f"gpujit goes on with the CPU: {self._faults.pop()}", RuntimeWarning, stacklevel=2)

    def _on_gpu(self, task: Task) -> Array:
        self.cuda.between_parts = self.cpu.between_parts
        with self.cuda.session():
            return task(self.cuda)

    def launcher_for(self, fills_gpu: bool) -> Launcher:
        """Return the GPU if it is a must, or if there is one that opens and the work fills it; and else the CPU."""
        if self.may_use_gpu and not self.forced and fills_gpu and self.cuda is None:
            self.in_background(lambda _: None).join()
        elif self.may_use_gpu and not (self.forced or fills_gpu):
            self.why_idle = "a GPU is known to be slower at the moves of such a problem"
        self.report_faults()
        return self.cuda if self.may_use_gpu and (self.forced or fills_gpu) else self.cpu

    def run_anywhere(self, task: Task, fills_gpu: bool) -> Array:
        """Run where `launcher_for` says, without a trial: for searches that are made to fill a GPU."""
        if self.launcher_for(fills_gpu) is not self.cpu:
            try:
                found, self.used = self._on_gpu(task), self.cuda.name
                self.reason = probe_cuda()[1]
                return found
            except Exception as error:
                if self.forced:
                    raise
                self._give_up(f"failed ({error})")
        self.report_faults()
        return task(self.cpu)

    def run(self, kind: Hashable, work: int, task: Task) -> Array:
        """Run a task on the back end that leads.

        A task must not read arrays that change later, since a trial may repeat it.
        """
        if self.forced:
            launches, found = self.cuda.launches, self._on_gpu(task)
            self.used = self.cuda.name if self.cuda.launches > launches else self.used
            return found
        if not self.may_use_gpu:
            self.report_faults()
            return task(self.cpu)
        race, begin = self._races[kind, work.bit_length()], compile_clock().without()
        if race.gpu_leads and race.spent < race.trial_after:
            try:
                found, self.used = self._on_gpu(task), self.cuda.name
                race.spent += compile_clock().without() - begin
                return found
            except Exception as error:  # A driver can fail in any way, and at any time.
                self._give_up(f"failed ({error})")
                return self.run(kind, work, task)
        found = task(self.cpu)
        if (seconds := compile_clock().without() - begin) >= LEAST_BATCH_SECONDS:
            race.spent, race.cpu_seconds = race.spent + seconds, [*race.cpu_seconds, seconds][-SAMPLES:]
        is_due = race.spent >= race.trial_after and len(race.cpu_seconds) == SAMPLES
        if is_due and not (self.trial and self.trial.is_alive()):
            expected = found.copy()
            self.trial = self.in_background(lambda gpu: self._try(gpu, race, task, expected))
        return found

    def _try(self, gpu: Any, race: _Race, task: Task, expected: Array) -> None:
        gpu.prepare(Rehearsal().note(task))
        seconds = []
        for _ in range(1 + SAMPLES):  # The first run also uploads.
            begin = time.perf_counter()
            if not np.array_equal(task(gpu), expected):
                self._give_up("disagreed with the CPU")
                return
            seconds.append(time.perf_counter() - begin)
        on_gpu, on_cpu = np.median(seconds[1:]), np.median(race.cpu_seconds)
        race.gpu_leads, race.trial_after, race.cpu_seconds = bool(on_gpu < on_cpu), LATER * race.spent, []
        self.reason = f"a batch took {on_gpu:.2g} s on the GPU and {on_cpu:.2g} s on the CPU"
