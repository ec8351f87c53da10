"""Runs a kernel's LLVM code on the host, a warp at a time.

A warp's threads are coroutines. Each runs until its next vote, shuffle or barrier, in a shuffled order, so one that
reads what another has not yet written gets rubbish. Threads that do not all reach the same such call are a fault.
"""

import ctypes
import re

import numpy as np

WARP, SHARED_BYTES, STACK_BYTES = 32, 48 << 10, 4 << 20
MAIN = WARP  # the number of the caller's own context

RUNTIME = """
@lane = global i64 0
@block = global i32 0
@block_size = global i32 0
@blocks = global i32 0
@first_thread = global i64 0
@arguments = global ptr null
@ring = global ptr null
@steps = global ptr null
@finished = global i64 0
@fault = global i64 0
@meetings = global [32 x i64] zeroinitializer
@slots = global [2 x [32 x i32]] zeroinitializer
@sites = global [2 x [32 x i32]] zeroinitializer
@contexts = global [33 x [1024 x i8]] zeroinitializer, align 16
@shared_words = addrspace(3) global [$shared x i8] zeroinitializer, align 128
declare i32 @_setjmp(ptr) returns_twice
declare void @_longjmp(ptr, i32) noreturn
declare i32 @setcontext(ptr)
declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)

define void @switch(i64 %to, ptr %fresh) noinline {
  %from = load i64, ptr @lane
  %own = getelementptr [1024 x i8], ptr @contexts, i64 %from
  %jumped = call i32 @_setjmp(ptr %own) returns_twice
  %is_back = icmp ne i32 %jumped, 0
  br i1 %is_back, label %back, label %leave
leave:
  store i64 %to, ptr @lane
  %is_new = icmp ne ptr %fresh, null
  br i1 %is_new, label %start, label %resume
start:
  call i32 @setcontext(ptr %fresh)
  unreachable
resume:
  %other = getelementptr [1024 x i8], ptr @contexts, i64 %to
  call void @_longjmp(ptr %other, i32 1)
  unreachable
back:
  ret void
}

; The ring has each lane's successor, and then the first lane. The last one's successor is the caller.
define i64 @after(i64 %lane) {
  %ring = load ptr, ptr @ring
  %cell = getelementptr i64, ptr %ring, i64 %lane
  %next = load i64, ptr %cell
  ret i64 %next
}

define void @thread() {
  call void @switch(i64 32, ptr null)
  br label %again
again:
  %p = load ptr, ptr @arguments
$loads
  call void @"$name"($values)
  store i64 1, ptr @finished
  %lane = load i64, ptr @lane
  %next = call i64 @after(i64 %lane)
  call void @switch(i64 %next, ptr null)
  br label %again
}

; Returns the row in which all threads have left their values.
define ptr @meet(i32 %value, i32 %site) {
  %lane = load i64, ptr @lane
  %counter = getelementptr i64, ptr @meetings, i64 %lane
  %count = load i64, ptr %counter
  %more = add i64 %count, 1
  store i64 %more, ptr %counter
  %side = and i64 %count, 1
  %row = getelementptr [32 x i32], ptr @slots, i64 %side
  %slot = getelementptr i32, ptr %row, i64 %lane
  store i32 %value, ptr %slot
  %own_site = getelementptr [32 x i32], ptr @sites, i64 %side, i64 %lane
  store i32 %site, ptr %own_site
  %first = call i64 @after(i64 32)
  %first_site = getelementptr [32 x i32], ptr @sites, i64 %side, i64 %first
  %theirs = load i32, ptr %first_site
  %finished = load i64, ptr @finished
  %is_alone = icmp ne i64 %finished, 0
  %is_elsewhere = icmp ne i32 %theirs, %site
  %is_fault = or i1 %is_alone, %is_elsewhere
  %fault = zext i1 %is_fault to i64
  store i64 %fault, ptr @fault
  %next = call i64 @after(i64 %lane)
  %is_last = icmp eq i64 %next, 32
  %round = select i1 %is_last, i64 %first, i64 %next
  %to = select i1 %is_fault, i64 32, i64 %round
  call void @switch(i64 %to, ptr null)
  ret ptr %row
}

define { i32, i1 } @warp.shfl.sync.i32(i32 %site, i32 %mode, i32 %value, i32 %source, i32 %clamp) {
  %row = call ptr @meet(i32 %value, i32 %site)
  %lane = and i32 %source, 31
  %slot = getelementptr i32, ptr %row, i32 %lane
  %found = load i32, ptr %slot
  %result = insertvalue { i32, i1 } zeroinitializer, i32 %found, 0
  ret { i32, i1 } %result
}

define { i32, i1 } @warp.vote.sync(i32 %site, i32 %mode, i1 %holds) {
  %value = sext i1 %holds to i32
  %row = call ptr @meet(i32 %value, i32 %site)
  %values = load <32 x i32>, ptr %row, align 4
  %flags = icmp slt <32 x i32> %values, zeroinitializer
  %bits = bitcast <32 x i1> %flags to i32
  %result = insertvalue { i32, i1 } zeroinitializer, i32 %bits, 0
  ret { i32, i1 } %result
}

define void @warp.bar.warp.sync(i32 %site) {
  call ptr @meet(i32 0, i32 %site)
  ret void
}

define i32 @read.tid.x() {
  %lane = load i64, ptr @lane
  %first = load i64, ptr @first_thread
  %thread = add i64 %first, %lane
  %short = trunc i64 %thread to i32
  %size = load i32, ptr @block_size
  %own = urem i32 %short, %size
  ret i32 %own
}
$registers

define void @run(ptr %order, i64 %count, i64 %shared) {
start:
  br label %loop
loop:
  %turn = phi i64 [0, %start], [%more, %sound]
  %place = getelementptr i64, ptr %order, i64 %turn
  %warp = load i64, ptr %place
  %thread = mul i64 %warp, 32
  store i64 %thread, ptr @first_thread
  %short = trunc i64 %thread to i32
  %size = load i32, ptr @block_size
  %block = udiv i32 %short, %size
  store i32 %block, ptr @block
  store i64 0, ptr @finished
  %memory = addrspacecast ptr addrspace(3) @shared_words to ptr
  call void @llvm.memset.p0.i64(ptr %memory, i8 165, i64 %shared, i1 false)
  %first = call i64 @after(i64 32)
  call void @switch(i64 %first, ptr null)
  %fault = load i64, ptr @fault
  %is_sound = icmp eq i64 %fault, 0
  br i1 %is_sound, label %sound, label %done
sound:
  %more = add i64 %turn, 1
  %is_over = icmp eq i64 %more, %count
  br i1 %is_over, label %done, label %loop
done:
  ret void
}
"""


def runtime_for(entry):
    """Calls a kernel with the arguments as the driver gets them."""
    kinds = [str(argument.type) for argument in entry.arguments]
    loads = "".join(
        f"%s{k} = getelementptr ptr, ptr %p, i64 {k}\n%q{k} = load ptr, ptr %s{k}\n%a{k} = load {kind}, ptr %q{k}\n"
        for k, kind in enumerate(kinds)
    )
    registers = "".join(
        f"define i32 @read.{register}.x() {{\n%v = load i32, ptr @{name}\nret i32 %v }}\n"
        for register, name in (("ntid", "block_size"), ("ctaid", "block"), ("nctaid", "blocks"))
    )
    values = ", ".join(f"{kind} %a{k}" for k, kind in enumerate(kinds))
    parts = {"shared": str(SHARED_BYTES), "loads": loads, "name": entry.name, "values": values, "registers": registers}
    return f'declare void @"{entry.name}"({", ".join(kinds)})\n' + re.sub(
        r"\$(\w+)", lambda key: parts[key[1]], RUNTIME
    )


def for_the_host(code):
    """A call for the whole warp gets its own number in place of its mask of threads, which is always all of them."""
    code = re.sub(r"^(target |!nvvm.annotations).*$", "", code, flags=re.M).replace("ptx_kernel ", "")
    return code.replace("llvm.nvvm.read.ptx.sreg.", "read.").replace("llvm.nvvm.", "warp.")


def numbered(code):
    sites = iter(range(10**9))
    return re.sub(r"(@warp\.[\w.]+\(i32) -1", lambda call: f"{call[1]} {next(sites)}", code)


class Warps:
    """The 32 coroutines of one compiled kernel."""

    def __init__(self, engine):
        self.engine, self.stacks, libc = engine, np.empty((WARP, STACK_BYTES), np.uint8), ctypes.CDLL(None)
        switch = self.function("switch", ctypes.c_int64, ctypes.c_void_p)
        self.run_warps = self.function("run", ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)
        self.variable("lane").value = MAIN
        for lane, stack in enumerate(self.stacks):
            context = (ctypes.c_uint64 * 1024)()
            libc.getcontext(context)
            context[2], context[4] = stack.ctypes.data, STACK_BYTES  # uc_stack, in Linux's ucontext_t
            libc.makecontext(context, ctypes.c_void_p(engine.get_function_address("thread")), 0)
            switch(lane, context)

    def function(self, name, *kinds):
        return ctypes.CFUNCTYPE(None, *kinds)(self.engine.get_function_address(name))

    def variable(self, name, kind=ctypes.c_int64):
        return kind.from_address(self.engine.get_global_value_address(name))

    def prepare(self, arguments, blocks, size, steps, rng):
        lanes, self.ring = rng.permutation(WARP), np.empty(WARP + 1, np.int64)
        self.ring[[MAIN, *lanes]] = [*lanes, MAIN]
        self.variable("blocks", ctypes.c_int32).value, self.variable("block_size", ctypes.c_int32).value = blocks, size
        for name, address in (("arguments", arguments), ("ring", self.ring.ctypes.data), ("steps", steps.ctypes.data)):
            self.variable(name).value = address

    def run(self, warps, shared_bytes):
        assert shared_bytes <= SHARED_BYTES
        self.run_warps(warps.ctypes.data, len(warps), shared_bytes)
        meetings = set(self.variable("meetings", ctypes.c_int64 * WARP))
        assert not self.variable("fault").value and len(meetings) == 1, "a warp's threads did not meet"
