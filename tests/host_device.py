"""A stand-in for a GPU. Import it before gpujit's first launch.

numba-cuda types, compiles, links and marshals as it does for a device. Only the driver and CuPy are replaced. The
kernel's LLVM code is compiled for the host, and its warps run one after another, in a shuffled order; see
`host_warps` and `host_cupy`. So this says nothing about speed, or about CuPy's own routines.
"""

import contextlib
import ctypes
import os
import re
import struct
import sys
import threading
from collections import namedtuple
from types import SimpleNamespace

import llvmlite.binding as llvm
import numpy as np
from cuda.core._kernel_arg_handler import ParamHolder
from host_counts import COUNTING, MOST_BLOCKS, Counted, Launch, issued_by_warp
from host_cupy import allocations, cupy, current_device, downloads, held, joins, settings, unordered, uploads, waits
from host_warps import WARP, Warps, for_the_host, numbered, runtime_for
from numba.cuda import codegen, dispatcher
from numba.cuda.cudadrv import devices

# A device gives cuda-core's named tuple. Up to cuda-core 1.0, that claims to be from `importlib`, and does not pickle.
Capability = namedtuple("ComputeCapability", "major minor", module="importlib._bootstrap")
CAPABILITY = Capability(*map(int, os.environ.get("HOST_DEVICE_CAPABILITY", "8.0").split(".")))
launches = []
kernels = []
_shuffler = np.random.default_rng(0)


def clear():
    for record in (launches, allocations, held, uploads, downloads, waits, unordered, joins):
        record.clear()


def _attribute(cubin, number):
    """The largest value of a function attribute in a cubin, where each is (4, number, 8, function, value)."""
    found = re.findall(re.escape(bytes([4, number, 8, 0])) + b"..\0\0(..\0\0)", cubin, re.S)
    return max(struct.unpack("<I", value)[0] for value in found)


def _negates_for_an_extreme(ptx):
    """Whether a 32-bit min or max takes a negated register. For sm_90, CUDA 13.0's assembler can drop that negation."""
    operands = " ".join(re.findall(r"\b(?:min|max)\.s32\s+%r\d+,(.*);", ptx))
    return bool(set(re.findall(r"\bneg\.s32\s+(%r\d+)", ptx)) & set(re.findall(r"%r\d+", operands)))


class HostKernel:
    def __init__(self, library):
        self.name = re.search(r"(\w+?)_[0-9a-f]{10}", library.name)[1]
        if all(other.name != self.name for other in kernels):
            library.get_cubin()  # Linking needs no driver. It is slow, so a kernel's other layouts stop at their PTX.
        assert not _negates_for_an_extreme(library.get_asm_str()), self.name
        self.has_floats = any(re.search(r"\bf(add|mul|div) ", text) for text in library.llvm_strs)
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        llvm.initialize_native_asmparser()
        self.library, self.built, self.lock = library, {}, threading.Lock()
        self.kernel, self.module = self, SimpleNamespace(initialized=True)
        kernels.append(self)

    @property
    def registers(self):
        return _attribute(bytes(self.library.get_cubin().code), 0x2F)

    @property
    def stack_bytes(self):
        return _attribute(bytes(self.library.get_cubin().code), 0x11)

    def build(self, is_one_function):
        target = llvm.Target.from_default_triple().create_target_machine(opt=1)

        def parse(text):
            module = llvm.parse_assembly(text)
            module.triple, module.data_layout = target.triple, str(target.target_data)
            return module

        module, *others = (parse(for_the_host(text)) for text in self.library.llvm_strs)
        for other in others:
            module.link_in(other)
        for function in module.functions:
            if function.name.startswith("warp."):
                function.add_function_attribute("convergent")
            elif not function.is_declaration and function.name != self.library._entry_name:
                function.linkage = "internal"
                function.add_function_attribute("alwaysinline") if is_one_function else None
        options = llvm.create_pipeline_tuning_options(speed_level=1)
        options.loop_vectorization = options.loop_unrolling = False
        passes = llvm.create_pass_builder(target, options)
        passes.getModulePassManager().run(module, passes)  # Else most steps would be copies that no device makes.
        entry, counted = module.get_function(self.library._entry_name), Counted(numbered(str(module)))
        self.words, runtime, module = len(list(entry.arguments)), runtime_for(entry), parse(counted.code)
        for text in (runtime, COUNTING):
            module.link_in(parse(text))
        for function in (each for each in module.functions if each.is_declaration and "llvm." not in each.name):
            llvm.add_symbol(
                function.name, ctypes.cast(getattr(ctypes.CDLL(None), function.name), ctypes.c_void_p).value
            )
        engine = llvm.create_mcjit_compiler(module, target)
        engine.finalize_object()
        return Warps(engine), counted.sizes, counted.ranks() if is_one_function else None

    def run(self, arguments, blocks, size, shared_bytes):
        """The steps of each thread, and what each warp has issued."""
        counts = settings.counts_warps
        warps, sizes, ranks = self.built[counts] = self.built.get(counts) or self.build(counts)
        order, steps = _shuffler.permutation(blocks * size // WARP), np.zeros(blocks * size, np.int64)
        warps.prepare(arguments, blocks, size, steps, _shuffler)
        if not counts:
            warps.run(order, shared_bytes)
            return steps, None
        trace, issued = np.zeros((WARP, MOST_BLOCKS), np.int32), np.zeros(len(order), np.int64)
        warps.variable("trace").value = trace.ctypes.data
        lengths = np.ctypeslib.as_array(warps.variable("noted", ctypes.c_int64 * WARP))
        for k, warp in enumerate(order):
            lengths[:] = 0
            warps.run(order[k : k + 1], shared_bytes)
            assert lengths.max() < MOST_BLOCKS
            issued[warp] = issued_by_warp(trace, lengths, sizes, ranks)
        return steps, issued


def _load(library):
    if 0 not in library._cufunc_cache:
        library._cufunc_cache[0] = HostKernel(library)
    return library._cufunc_cache[0]


def _launch(stream, config, kernel, *arguments):
    packed, blocks, size, shared = ParamHolder(arguments), config.grid[0], config.block[0], config.shmem_size or 0
    assert size % WARP == 0 and (size == WARP or not shared)
    with kernel.lock:
        counts = kernel.run(packed.ptr, blocks, size, shared)
    assert len(arguments) == kernel.words
    launches.append(Launch(kernel.name, current_device(), shared, *counts))


def _open_library(name, *arguments, real=ctypes.CDLL, **options):
    is_probe = sys._getframe(1).f_globals["__name__"] == "gpujit.kernels.launching.probe"
    return real(None if is_probe else name, *arguments, **options)


sys.modules["cupy"] = cupy
_context = SimpleNamespace(device=SimpleNamespace(compute_capability=CAPABILITY, id=0))
devices._runtime.get_or_create_context = lambda _: _context
devices._runtime.ensure_context = contextlib.nullcontext
codegen.CUDACodeLibrary.get_cufunc, dispatcher.launch, ctypes.CDLL = _load, _launch, _open_library
