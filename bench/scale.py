"""Whole commands: start-up, memory, large inputs, Ctrl-C and local workers.

python bench/scale.py DATA
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from shops import busy_shop, with_rule

import gpujit


def run(*arguments, interrupt_after=None, **environment):
    """The seconds (since the interrupt, if there is one), the peak megabytes, and the JSON result."""
    with tempfile.TemporaryFile() as output:
        command = [sys.executable, "-m", "gpujit", *map(str, arguments), "--json"]
        process = subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL, env=os.environ | environment)
        if interrupt_after:
            time.sleep(interrupt_after)
            process.send_signal(signal.SIGTERM)
        begin = time.perf_counter()
        usage = os.wait4(process.pid, 0)[2]
        seconds = time.perf_counter() - begin
        output.seek(0)
        return seconds, usage.ru_maxrss / 1024, json.load(output)


def main(data, folder):
    small = data / "sks_et/sks955a.txt"
    start = "solve", small, "--max-iterations", 1
    print(f"First solve, with compiling: {run(*start, NUMBA_CACHE_DIR=str(folder / 'cache'))[0]:.1f} s")
    first = "solve", data / "baptiste2008/tight-equal/test1_15x5.txt", "--max-iterations", 40
    print(f"The same for a shop: {run(*first, NUMBA_CACHE_DIR=str(folder / 'shops'))[0]:.1f} s")
    print(f"Start-up once compiled: {min(run(*start)[0] for _ in range(4)):.2f} s")

    for recipe, setups in (("yerra-releases", "without"), ("babu-girish", "with")):
        # A child's peak memory is at least its parent's, so this process must stay small.
        generate = "generate", recipe, "--jobs", "5000", "--output", folder / "5000.json"
        subprocess.run([sys.executable, "-m", "gpujit", *generate], capture_output=True, check=True)
        print(f"5,000 jobs {setups} setups: {run('solve', folder / '5000.json', '--time-limit', 3)[1]:.0f} MB")
    shop = "solve", data / "classic/ta71", "--due-factor", 3, "--costs", "superlinear"
    _, megabytes, result = run(*shop, "--time-limit", 10)
    print(f"100x20 for 10 s: {result['search']['seconds']:.2f} s, {megabytes:.0f} MB")
    print(f"From SIGTERM to exit, 100x20: {run(*shop, '-o', folder / 'out.html', interrupt_after=4)[0]:.2f} s")

    gpujit.write(gpujit.Instance.from_dict(busy_shop(5000)), folder / "busy.json")
    busy = "solve", folder / "busy.json"
    run(*busy, "--time-limit", 1)
    seconds, megabytes, result = run(*busy, "--time-limit", 10)
    print(
        f"50,000 operations for 10 s: {result['search']['seconds']:.2f} s, {seconds:.1f} s in all, {megabytes:.0f} MB"
    )
    print(f"From SIGTERM to exit on those: {run(*busy, interrupt_after=7)[0]:.2f} s")

    for rule in ("waits", "choices", "counts", "calendars"):
        gpujit.write(gpujit.Instance.from_dict(with_rule(busy_shop(3000), rule)), folder / "busy.json")
        run(*busy, "--time-limit", 1)
        seconds, megabytes, result = run(*busy, "--time-limit", 2)
        solving = f"{result['search']['seconds']:.1f} s, {seconds:.1f} s in all, {megabytes:.0f} MB"
        print(f"30,000 operations with {rule} for 2 s: {solving}, feasible: {result['feasible']}")
        print(f"From SIGTERM to exit on those: {run(*busy, interrupt_after=6)[0]:.2f} s")

    batch = "solve", small, "--seeds", 8, "--max-iterations", 150, "--threads", 1
    print(f"Two workers against one: {run(*batch, '--workers', 1)[0] / run(*batch, '--workers', 2)[0]:.2f}x")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(scratch))
