"""Compiles every CUDA kernel to PTX and assembles it, without a GPU. Prints what ptxas reports, as JSON.

python tests/kernels/assemble.py sm_75 sm_80 sm_90 sm_120
"""

import json
import re
import subprocess
import sys
import tempfile
from importlib.metadata import files
from pathlib import Path
from types import SimpleNamespace

import numba
import numpy as np
from numba import cuda

import gpujit
from gpujit.host.fronts.archive import Archive
from gpujit.kernels import cuda_kernels
from gpujit.kernels.launchers import CpuLauncher
from gpujit.kernels.moves import Moves


class Recorder(CpuLauncher):
    """Notes the arguments of each kind of launch, so that the kernels are built for the types that they really get."""

    def __init__(self):
        super().__init__(1)
        self.calls = {}

    def launch(self, kernel, items, work, scratch, *arguments):
        if kernel.__name__ == "shop_trials":
            arguments = arguments[0].shop._replace(extras=None, powers=None), arguments[1]
        name = kernel.__name__ + (" with an archive" if hasattr(arguments[-1], "whole") else "")
        self.calls[name] = kernel.__name__, (0, items, np.empty((2, 2), np.int64), *arguments), scratch


def launches():
    recorder = Recorder()
    machine = gpujit.Evaluator(gpujit.generate("babu-girish", jobs=100), "cpu")._engine
    shop = gpujit.Evaluator(gpujit.generate("jit-jsp", jobs=20, machines=10), "cpu")._engine
    for engine in (machine, shop):
        engine.backends.cpu = recorder
        engine.scores(np.arange(engine.problem.size)[None])
    for block in (0, 1):
        for archive in (None, Archive(machine.machine).envelope):
            machine._scan(recorder, np.arange(100)[None], Moves(block, 5), False, archive)
    return recorder.calls


def main(targets):
    ptxas = next(file.locate() for file in files("nvidia-cuda-nvcc") if file.stem == "ptxas")
    cuda.dispatcher.get_current_device = lambda: SimpleNamespace(compute_capability=(7, 5))
    report = {}
    for name, (kernel, arguments, scratch) in launches().items():
        ptx, _ = cuda.compile_ptx(getattr(cuda_kernels, kernel).py_func, tuple(map(numba.typeof, arguments)), cc=(7, 5))
        report[name] = {"scratch_bytes": 8 * scratch, "float64": len(re.findall(r"\.f64", ptx))}
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "kernel.ptx").write_text(ptx)
            for target in targets:
                command = [ptxas, "-v", f"-arch={target}", "kernel.ptx"]
                log = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
                spills = sum(map(int, re.findall(r"(\d+) bytes spill", log)))
                report[name][target] = {
                    "registers": int(re.search(r"Used (\d+) registers", log)[1]),
                    "spill_bytes": spills,
                }
    print(json.dumps(report))


if __name__ == "__main__":
    main(sys.argv[1:])
