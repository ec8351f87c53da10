"""The shape of the CUDA path, from real launches on the tests' stand-in for a GPU. Nothing is timed.

python bench/gpu_counts.py [ETSP] [CASE...]

ETSP is a file of such a shop; without it, those cases are left out.

HOST_DEVICE_CAPABILITY=9.0 links the kernels for another architecture than 8.0.
"""

import sys
from functools import cache, partial
from pathlib import Path

import gpujit
from gpujit.benchmarks.exercises import anneal
from gpujit.host.search.auto.shop.lane_annealing import BATCHES

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import host_device as device
from host_counts import IDLE_STEPS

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


def population(recipe, **size):
    return gpujit.solve(gpujit.generate(recipe, **size), None, 1, method="population", backend="cuda")


def lanes(**traits):
    """One round of BATCHES batches."""
    return anneal(gpujit.generate("workshop", jobs=400, **traits), "cuda", 4, 1, BATCHES)


CALLS = [(k, m, v) for k in ("single", "shop") for m in ("neighborhood", "best_move") for v in ("swap", "insert")]
CALLS += [("long", "neighborhood", "swap"), *(("etsp", "neighborhood", "swap", start) for start in ("edd", "auto"))]
CASES = {"-".join(each): partial(call, *each) for each in CALLS}
CASES |= {
    "single-population": partial(population, "babu-girish"),
    "shop-population": partial(population, "jit-jsp", jobs=20, machines=10),
    "lanes": lanes,
    "lanes-setups": partial(lanes, families=5, holding_cost=0.2),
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
    CASES[case]()
    device.clear()
    calls, chains = python_calls(CASES[case]), sum(launch.issued.max() for launch in device.launches)
    print(f"{case}: {len(device.waits)} waits, {calls:,} Python calls, {sum(device.allocations):,} bytes allocated")
    print(f"  {len(device.launches)} launches, whose longest chains add up to {chains:,}")
    for launch in {each.name: each for each in sorted(device.launches, key=lambda each: each.threads)}.values():
        kernel = next(each for each in reversed(device.kernels) if each.name == launch.name)
        issued = launch.issued[launch.issued > IDLE_STEPS]
        print(
            f"  {launch.name}: {len(issued):,} warps issue {issued.mean():,.0f} each and {issued.max():,} at most, for "
            f"{launch.active:.1f} threads; {kernel.registers} registers, {kernel.stack_bytes} bytes of stack, "
            f"{launch.shared_bytes:,} shared",
            flush=True,
        )
