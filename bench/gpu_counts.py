"""The shape of the CUDA path, from real launches on the tests' stand-in for a GPU. Nothing is timed.

python bench/gpu_counts.py [CASE...]

HOST_DEVICE_CAPABILITY=9.0 links the kernels for another architecture than 8.0.
"""

import sys
from functools import cache, partial
from pathlib import Path

import gpujit

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import host_device as device
from host_counts import WARP


@cache
def evaluator(kind):
    recipe = {"single": ("babu-girish", {"jobs": 100}), "shop": ("jit-jsp", {"jobs": 20, "machines": 10})}[kind]
    instance = gpujit.generate(recipe[0], **recipe[1])
    return gpujit.Evaluator(instance, "cuda"), gpujit.solve(instance, method="edd").sequence


def call(kind, method, move):
    return getattr(evaluator(kind)[0], method)(evaluator(kind)[1], move, 50 if kind == "shop" else None)


def search(method, recipe, **size):
    return gpujit.solve(gpujit.generate(recipe, **size), None, 1, method=method, backend="cuda")


CALLS = [(k, m, v) for k in ("single", "shop") for m in ("neighborhood", "best_move") for v in ("swap", "insert")]
CASES = {"-".join(each): partial(call, *each) for each in CALLS}
CASES |= {
    "single-population": partial(search, "population", "babu-girish"),
    "shop-population": partial(search, "population", "jit-jsp", jobs=20, machines=10),
    "lanes": partial(search, "auto", "workshop"),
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


for case in sys.argv[1:] or CASES:
    device.settings.traces = False
    CASES[case]()
    device.clear()
    calls = python_calls(CASES[case])
    print(f"{case}: {len(device.waits)} waits, {calls:,} Python calls, {sum(device.allocations):,} bytes allocated")
    if case.startswith("shop-") and "population" not in case:
        device.settings.traces = True
        device.clear()
        CASES[case]()
    paths = [(launch.steps.max(), launch.threads) for launch in device.launches]
    serial = sum(steps for steps, threads in paths if threads < WARP) / sum(steps for steps, _ in paths)
    print(f"  {len(paths)} launches, with {serial:.0%} of the critical path in those of under {WARP} threads")
    for launch in {each.name: each for each in sorted(device.launches, key=lambda each: each.threads)}.values():
        kernel = next(each for each in device.kernels if each.name == launch.name)
        sectors = f", {launch.sectors / launch.accesses:.2f} sectors an access" if launch.accesses else ""
        print(
            f"  {launch.name}: {launch.threads:,} threads, {launch.words} words, {kernel.registers} registers, "
            f"{kernel.stack_bytes} bytes of stack, warps {launch.efficiency:.0%} busy{sectors}"
        )
