"""A stand-in for a GPU. Import it before gpujit's first launch.

numba-cuda types, compiles, links and marshals as it does for a device. Only the driver and CuPy are replaced: the
kernel's LLVM code is compiled for the host, and its threads run one after another, in a shuffled order. So this says
nothing about speed, or about CuPy's own routines.
"""

import contextlib
import ctypes
import os
import re
import struct
import sys
import threading
import time
from types import ModuleType, SimpleNamespace

import llvmlite.binding as llvm
import numpy as np
from cuda.core._kernel_arg_handler import ParamHolder
from host_counts import Launch, Trace, counted, grid_code, traced
from numba.cuda import codegen, dispatcher
from numba.cuda.cudadrv import devices

CAPABILITY = tuple(map(int, os.environ.get("HOST_DEVICE_CAPABILITY", "8.0").split(".")))
launches = []
allocations = []  # bytes
downloads = []  # cells
waits = []  # the threads that have spun until the device was done
unordered = []  # what CuPy was asked to do on a stream that kernels do not wait for
kernels = []
settings = SimpleNamespace(traces=False)
_shuffler, _current = np.random.default_rng(0), threading.local()


def clear():
    for record in (launches, allocations, downloads, waits, unordered):
        record.clear()


def _attribute(cubin, number):
    """The largest value of a function attribute in a cubin, where each is (4, number, 8, function, value)."""
    found = re.findall(re.escape(bytes([4, number, 8, 0])) + b"..\0\0(..\0\0)", cubin, re.S)
    return max(struct.unpack("<I", value)[0] for value in found)


class HostKernel:
    def __init__(self, library):
        cubin = bytes(library.get_cubin().code)  # Linking needs no driver, and shows mismatched CUDA packages.
        self.name = re.search(r"(\w+?)_[0-9a-f]{10}", library.name)[1]
        self.registers, self.stack_bytes = _attribute(cubin, 0x2F), _attribute(cubin, 0x11)
        self.has_floats = any(re.search(r"\bf(add|mul|div) ", text) for text in library.llvm_strs)
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        target = llvm.Target.from_default_triple().create_target_machine(opt=1)

        def parse(text):
            text = re.sub(r"^(target |!nvvm.annotations).*$", "", text, flags=re.M)
            module = llvm.parse_assembly(text.replace("llvm.nvvm.read.ptx.sreg.", "read.").replace("ptx_kernel ", ""))
            module.triple, module.data_layout = target.triple, str(target.target_data)
            return module

        module, *others = map(parse, library.llvm_strs)
        for other in others:
            module.link_in(other)
        passes = llvm.create_pass_builder(target, llvm.create_pipeline_tuning_options(speed_level=1))
        passes.getModulePassManager().run(module, passes)  # Else most steps would be copies that no device makes.
        entry = module.get_function(library._entry_name)
        self.words, self.grids, self.lock = len(list(entry.arguments)), {}, threading.Lock()
        self.code, self.caller, self.parse = str(module), grid_code(entry), parse
        self.kernel, self.module = self, SimpleNamespace(initialized=True)
        kernels.append(self)

    def grid(self, traces):
        if traces not in self.grids:
            module = self.parse(traced(counted(self.code)) if traces else counted(self.code))
            module.link_in(self.parse(self.caller))
            engine = llvm.create_mcjit_compiler(module, llvm.Target.from_default_triple().create_target_machine(opt=1))
            engine.finalize_object()
            kind = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4, ctypes.c_int32, ctypes.c_int32)
            self.grids[traces] = kind(engine.get_function_address("grid")), engine
        return self.grids[traces][0]


def _load(library):
    if 0 not in library._cufunc_cache:
        library._cufunc_cache[0] = HostKernel(library)
    return library._cufunc_cache[0]


def _launch(stream, config, kernel, *arguments):
    assert len(arguments) == kernel.words
    packed, blocks, size = ParamHolder(arguments), config.grid[0], config.block[0]
    order, steps = _shuffler.permutation(blocks * size), np.zeros(blocks * size, np.int64)
    trace = Trace(settings.traces)
    with kernel.lock:
        kernel.grid(settings.traces)(packed.ptr, order.ctypes.data, steps.ctypes.data, trace.address, blocks, size)
    launches.append(Launch(kernel.name, len(arguments), _device(), steps, *trace.accesses_and_sectors()))


def _device():
    return getattr(_current, "device", 0)


def _wait():
    """After a poll that has found the device done, waiting for it takes no time."""
    if not vars(_current).pop("has_polled", False):
        waits.append(threading.current_thread().name)


class Stream:
    current = threading.local()

    def __init__(self, non_blocking=False):
        self.non_blocking = non_blocking

    def __enter__(self):
        self.current.stack = [*getattr(self.current, "stack", []), self]

    def __exit__(self, *_):
        self.current.stack.pop()


def _on_current_stream(what):
    if any(stream.non_blocking for stream in getattr(Stream.current, "stack", [])[-1:]):
        unordered.append(what)


class DeviceArray(np.ndarray):
    @property
    def __cuda_array_interface__(self):
        return self.__array_interface__ | {"data": (self.ctypes.data if self.size else 0, False)}

    def get(self):
        _on_current_stream("get")
        downloads.append(self.size)
        _wait()
        return np.array(self)


class Event:
    def record(self):
        _on_current_stream("event")
        self.time = time.perf_counter()

    @property
    def done(self):
        _current.has_polled = True
        return True

    def synchronize(self):
        _wait()


def _allocating(function):
    def allocate(*arguments):
        _on_current_stream(function.__name__)
        array = function(*arguments)
        allocations.append(array.nbytes)
        return array.view(DeviceArray)

    return allocate


def _rubbish(shape, dtype):
    return np.full(shape, -0x5A5A5A5A5A5A5A5B, dtype)


def _open_library(name, *arguments, real=ctypes.CDLL, **options):
    is_probe = sys._getframe(1).f_globals["__name__"] == "gpujit.kernels.launching.probe"
    return real(None if is_probe else name, *arguments, **options)


Stream.null = Stream()
cupy = sys.modules["cupy"] = ModuleType("cupy")
cupy.ndarray = DeviceArray
cupy.empty, cupy.full, cupy.zeros, cupy.argwhere = map(_allocating, (_rubbish, np.full, np.zeros, np.argwhere))
cupy.asarray = lambda array: array if isinstance(array, DeviceArray) else _allocating(np.array)(array)
cupy.cuda = SimpleNamespace(
    Event=Event,
    Stream=Stream,
    get_elapsed_time=lambda begin, end: 1000 * (end.time - begin.time),
    runtime=SimpleNamespace(
        getDevice=_device,
        setDevice=lambda number: setattr(_current, "device", number),
        getDeviceProperties=lambda _: {"name": b"a stand-in on the host"},
    ),
)
_context = SimpleNamespace(device=SimpleNamespace(compute_capability=CAPABILITY, id=0))
devices._runtime.get_or_create_context = lambda _: _context
devices._runtime.ensure_context = contextlib.nullcontext
codegen.CUDACodeLibrary.get_cufunc, dispatcher.launch, ctypes.CDLL = _load, _launch, _open_library
