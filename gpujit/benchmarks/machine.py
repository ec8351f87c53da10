"""The hardware and versions that a measurement was taken with."""

import platform
import re
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from gpujit import __version__
from gpujit.kernels.compiling.lanes import vector_unit
from gpujit.kernels.launching.probe import device_facts, probe_cuda
from gpujit.kernels.launching.threads import core_count


def describe() -> dict[str, Any]:
    versions = {"gpujit": __version__, "python": platform.python_version()}
    for package in ("numpy", "numba", "numba-cuda", "cupy-cuda12x", "cupy-cuda13x"):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    name, found = probe_cuda()
    gpu = found if name == "cuda" else f"not used: {found}"
    cpu = {"cpu": processor, "cores": core_count(), "vectors": vector_unit()[0]}
    return {"versions": versions, "system": platform.system(), **cpu, "gpu": gpu} | (
        {"device": device_facts()} if name == "cuda" else {}
    )
