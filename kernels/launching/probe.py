"""Is there a GPU?"""

import ctypes
import importlib.util
import sys
from contextlib import suppress
from functools import cache

import numba

INSTALL = "install gpujit's cuda12 or cuda13 extra"


@cache
def glance_at_cuda() -> tuple[str | None, str]:
    """Answer as `probe_cuda` does, but without the second that importing CuPy takes, and so without certainty."""
    if importlib.util.find_spec("numba_cuda") is None:
        return None, f"numba-cuda is not installed; {INSTALL}"
    if numba.config.ENABLE_CUDASIM:
        return "cuda-simulator", "NUMBA_ENABLE_CUDASIM is set"
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return None, "no NVIDIA driver is installed"
    return "cuda", "there is an NVIDIA driver"


@cache
def probe_cuda() -> tuple[str | None, str]:
    """Return the name of the CUDA back end, or None, and what was found."""
    if glance_at_cuda()[0] != "cuda":
        return glance_at_cuda()
    try:
        import cupy

        device = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
    except ImportError:
        return None, f"CuPy is not installed; {INSTALL}"
    except Exception as error:
        return None, f"CUDA finds no usable device ({error})"
    try:
        import gpujit.kernels.launching.gpu  # noqa: F401
    except Exception as error:
        return None, f"numba-cuda cannot be imported ({error})"
    return "cuda", device["name"].decode()


def current_device() -> int | None:
    """Return the calling thread's, if the program has used a library that could have chosen one."""
    if probe_cuda.cache_info().currsize or sys.modules.keys() & {"cupy", "torch", "numba.cuda.cudadrv.driver"}:
        return sys.modules["cupy"].cuda.runtime.getDevice() if probe_cuda()[0] == "cuda" else None
    return None


def device_facts() -> dict[str, str]:
    """Return as many facts about the device as the driver tells."""
    runtime, facts = sys.modules["cupy"].cuda.runtime, {}
    with suppress(Exception):
        device = runtime.getDeviceProperties(runtime.getDevice())
        facts["compute capability"] = f"{device['major']}.{device['minor']}"
        facts["multiprocessors and memory"] = f"{device['multiProcessorCount']}, {device['totalGlobalMem'] >> 20} MB"
        facts["watchdog"] = "on" if device["kernelExecTimeoutEnabled"] else "off"
    with suppress(Exception):
        facts["CUDA driver and runtime"] = f"{runtime.driverGetVersion()}, {runtime.runtimeGetVersion()}"
    return facts
