"""A stand-in for a GPU. Import it before gpujit's first launch.

numba-cuda types, compiles, links and marshals as it does for a device. Only the driver and CuPy are replaced: the
kernel's LLVM code is compiled for the host, and its threads run one after another, the last one first. So this says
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
from numba.cuda import codegen, dispatcher
from numba.cuda.cudadrv import devices

CAPABILITY = tuple(map(int, os.environ.get("HOST_DEVICE_CAPABILITY", "8.0").split(".")))
launches = []  # (kernel, threads)
allocations = []  # bytes
downloads = []  # cells
kernels = []
unordered = []  # what CuPy was asked to do on a stream that kernels do not wait for

GRID_LOOP = """
define void @grid(ptr %p, i32 %blocks, i32 %size) {{
entry:
{loads}
  %all = mul i32 %blocks, %size
  store i32 %size, ptr @ntid
  store i32 %blocks, ptr @nctaid
  br label %loop
loop:
  %left = phi i32 [%all, %entry], [%k, %loop]
  %k = sub i32 %left, 1
  %block = udiv i32 %k, %size
  %thread = urem i32 %k, %size
  store i32 %block, ptr @ctaid
  store i32 %thread, ptr @tid
  call void @"{name}"({values})
  %more = icmp ne i32 %k, 0
  br i1 %more, label %loop, label %done
done:
  ret void
}}
"""


def _grid_code(entry):
    kinds = [str(argument.type) for argument in entry.arguments]
    loads = "".join(
        f"%s{k} = getelementptr ptr, ptr %p, i64 {k}\n%q{k} = load ptr, ptr %s{k}\n%a{k} = load {kind}, ptr %q{k}\n"
        for k, kind in enumerate(kinds)
    )
    registers = "".join(
        f"@{name} = global i32 0\ndefine i32 @read.{name}.x() {{\n%v = load i32, ptr @{name}\nret i32 %v }}\n"
        for name in ("tid", "ntid", "ctaid", "nctaid")
    )
    values = ", ".join(f"{kind} %a{k}" for k, kind in enumerate(kinds))
    declaration = f'declare void @"{entry.name}"({", ".join(kinds)})\n'
    return declaration + registers + GRID_LOOP.format(loads=loads, name=entry.name, values=values)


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
        entry = module.get_function(library._entry_name)
        self.words = len(list(entry.arguments))
        module.link_in(parse(_grid_code(entry)))
        passes = llvm.create_pass_builder(target, llvm.create_pipeline_tuning_options(speed_level=1))
        passes.getModulePassManager().run(module, passes)
        self.engine = llvm.create_mcjit_compiler(module, target)
        self.engine.finalize_object()
        kind = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int32, ctypes.c_int32)
        self.grid, self.lock = kind(self.engine.get_function_address("grid")), threading.Lock()
        self.kernel, self.module = self, SimpleNamespace(initialized=True)
        kernels.append(self)


def _load(library):
    if 0 not in library._cufunc_cache:
        library._cufunc_cache[0] = HostKernel(library)
    return library._cufunc_cache[0]


def _launch(stream, config, kernel, *arguments):
    assert len(arguments) == kernel.words
    packed, blocks, size = ParamHolder(arguments), config.grid[0], config.block[0]
    launches.append((kernel.name, blocks * size))
    with kernel.lock:
        kernel.grid(packed.ptr, blocks, size)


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
        return np.array(self)


class Event:
    def record(self):
        _on_current_stream("event")
        self.time = time.perf_counter()

    def synchronize(self):
        pass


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
    runtime=SimpleNamespace(getDevice=lambda: 0, getDeviceProperties=lambda _: {"name": b"a stand-in on the host"}),
)
_context = SimpleNamespace(device=SimpleNamespace(compute_capability=CAPABILITY, id=0))
devices._runtime.get_or_create_context = lambda _: _context
devices._runtime.ensure_context = contextlib.nullcontext
codegen.CUDACodeLibrary.get_cufunc, dispatcher.launch, ctypes.CDLL = _load, _launch, _open_library
