"""The shape of the CUDA path, from real launches on the tests' stand-in for a GPU. Nothing is timed.

python bench/gpu_counts.py [ETSP] [CASE...]

ETSP is a file of such a shop; without it, those cases are left out.

HOST_DEVICE_CAPABILITY=9.0 links the kernels for another architecture than 8.0.
"""

import sys
from functools import cache, partial
from itertools import accumulate
from pathlib import Path

import gpujit

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import host_device as device
from host_counts import IDLE_STEPS

WALK_STEPS = 64
RECIPES = {
    "single": ("babu-girish", {"jobs": 100}),
    "long": ("babu-girish", {"jobs": 1000}),
    "shop": ("jit-jsp", {"jobs": 20, "machines": 10}),
}


@cache
def prepared(kind, start):
    instance = gpujit.read(ETSP) if kind == "etsp" else gpujit.generate(RECIPES[kind][0], **RECIPES[kind][1])
    start = gpujit.solve(instance, None, 20, method=start, threads=1, backend="cpu")
    return gpujit.Evaluator(instance, "cuda"), start.sequence


def call(kind, method, move, start="edd"):
    evaluator, sequence = prepared(kind, start)
    return getattr(evaluator, method)(sequence, move, None if kind in ("single", "long") else 50)


@cache
def batch(kind, count, start):
    evaluator, sequence = prepared(kind, "edd" if start == "random" else start)
    return evaluator.batch(evaluator.random_sequences(count) if start == "random" else [sequence] * count)


def step(kind, count, start):
    """Apply the best swaps to a copy, so that each call does the same."""
    own, copy = batch(kind, count, start), batch(kind, count, start).take(batch(kind, count, start).xp.arange(count))
    return lambda: copy.apply(own.best_move("swap", None if kind == "single" else 50)[0])


def walks(kind):
    instance = prepared(kind, "edd")[0].instance
    return lambda: gpujit.solve(instance, None, WALK_STEPS, method="tabu", walks=2, backend="cuda")


CALLS = [(k, m, v) for k in ("single", "shop") for m in ("neighborhood", "best_move") for v in ("swap", "insert")]
CALLS += [("long", "neighborhood", "swap"), *(("etsp", "neighborhood", "swap", start) for start in ("edd", "auto"))]
CASES = {"-".join(each): partial(partial, call, *each) for each in CALLS}
CASES |= {
    "single-step": partial(step, "single", 64, "random"),
    "single-step-auto": partial(step, "single", 64, "auto"),
    "single-step-1024": partial(step, "single", 1024, "random"),
    "etsp-step": partial(step, "etsp", 2, "edd"),
    "single-walks": partial(walks, "single"),
    "etsp-walks": partial(walks, "etsp"),
}


def python_calls(task):
    """Of functions written in Python, but for the stand-in's own and all that they call."""
    calls, inside = [0], []

    def note(frame, event, _):
        if event == "call" and (inside or frame.f_globals.get("__name__", "").startswith("host_")):
            inside.append(frame)
        elif event == "call":
            calls[0] += 1
        elif event == "return" and inside:
            inside.pop()

    sys.setprofile(note)
    task()
    sys.setprofile(None)
    return calls[0]


ETSP = next((word for word in sys.argv[1:] if word not in CASES), None)
device.settings.counts_warps = True
for case in [word for word in sys.argv[1:] if word in CASES] or [name for name in CASES if ETSP or "etsp" not in name]:
    (task := CASES[case]())()
    device.clear()
    calls, chains = python_calls(task), [launch.issued.max() for launch in device.launches]
    issued, steps = (sum(getattr(launch, name).sum() for launch in device.launches) for name in ("issued", "steps"))
    print(
        f"{case}: {len(device.waits)} waits, {calls:,} Python calls, {sum(device.uploads):,} bytes uploaded, ", end=""
    )
    print(f"{max(accumulate(device.held), default=0):,} held at most")
    print(f"  {len(chains)} launches issue {issued:,} for {steps / issued:.1f} threads; ", end="")
    print(f"their longest chains add up to {sum(chains):,}")
    for launch in {each.name: each for each in sorted(device.launches, key=lambda each: each.threads)}.values():
        kernel = next(each for each in reversed(device.kernels) if each.name == launch.name)
        issued = launch.issued[launch.issued > IDLE_STEPS]
        print(
            f"  {launch.name}: {len(issued):,} warps issue {issued.mean():,.0f} each and {issued.max():,} at most, for "
            f"{launch.active:.1f} threads; {kernel.registers} registers, {kernel.stack_bytes} bytes of stack, "
            f"{launch.shared_bytes:,} shared",
            flush=True,
        )
