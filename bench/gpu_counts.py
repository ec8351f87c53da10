"""Threads, memory and registers, from real launches on the tests' stand-in for a GPU. Nothing is timed.

python bench/gpu_counts.py [CASE...]

HOST_DEVICE_CAPABILITY=9.0 links the kernels for another architecture than 8.0.
"""

import sys
from pathlib import Path

import gpujit
from gpujit.kernels.shop.workspace import trial_size
from gpujit.packing.packed import Packed

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import host_device as device

SINGLE, SHOP = gpujit.generate("babu-girish", jobs=100), gpujit.generate("jit-jsp", jobs=20, machines=10)
CASES = {
    "neighbourhood": lambda: gpujit.Evaluator(SINGLE, "cuda").neighborhood(range(100), "swap"),
    "shop": lambda: gpujit.Evaluator(SHOP, "cuda").best_move(gpujit.solve(SHOP, method="edd").sequence, "swap", 50),
    "population": lambda: gpujit.solve(gpujit.generate("babu-girish"), None, 2, method="population", backend="cuda"),
    "shop-population": lambda: gpujit.solve(SHOP, None, 1, method="population", backend="cuda"),
}

for case in sys.argv[1:] or CASES:
    for record in (device.launches, device.allocations, device.downloads):
        record.clear()
    CASES[case]()
    print(f"{case}: {sum(device.allocations):,} bytes allocated, at most {max(device.downloads):,} cells downloaded")
    for name, threads in dict(sorted(device.launches)).items():
        kernel = next(each for each in device.kernels if each.name == name)
        print(f"  {name}: {threads:,} threads, {kernel.registers} registers, {kernel.stack_bytes} bytes of stack")
print(f"Scratch for each thread of the shop: {8 * trial_size(Packed(SHOP).engine.shop):,} bytes")
