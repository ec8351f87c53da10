import subprocess
import sys

import pytest

from gpujit.kernels.launching.threads import MAX_THREADS, quota_cores


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, MAX_THREADS),
        ("0::/pod/box", {"pod/cpu.max": "200000 100000", "pod/box/cpu.max": "max 100000"}, 2),
        (
            "4:cpu,cpuacct:/docker/1",
            {"cpu,cpuacct/cpu.cfs_quota_us": "50000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            1,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, MAX_THREADS),
        (None, {}, MAX_THREADS),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, groups, files, cores):
    contents = {f"sys/fs/cgroup/{name}": text for name, text in files.items()} | {"proc/self/cgroup": groups}
    for name, text in contents.items() if groups else ():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert quota_cores(tmp_path) == cores


@pytest.mark.parametrize("earlier", ["", "solve()"])
def test_a_thread_can_solve_after_the_main_one_has_ended(earlier):
    program = f"""
import threading, gpujit
def solve():
    return gpujit.solve_many([gpujit.generate("workshop", jobs=30)], max_iterations=1, threads=2)[0].feasible
def later():
    threading.main_thread().join()
    print(solve())
{earlier}
threading.Thread(target=later).start()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "True\n", done.stderr
