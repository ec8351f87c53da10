"""Counts what each thread of a kernel does on the stand-in for a GPU, by adding to its LLVM code."""

import re
from typing import NamedTuple

import numpy as np

WARP, SECTOR_BYTES = 32, 32
IDLE_STEPS = 100  # A thread that only fills up the grid takes fewer.
MOST_ACCESSES = 30_000_000

GRID_LOOP = """
@steps = global i64 0
@thread = global i64 0
@trace = global ptr null

define void @note(ptr %address, i64 %site) {{
  %local = alloca i64
  %a = ptrtoint ptr %address to i64
  %b = ptrtoint ptr %local to i64
  %above = sub i64 %a, %b
  %trace = load ptr, ptr @trace
  %used = load i64, ptr %trace
  %is_global = icmp ugt i64 %above, 1000000
  %has_room = icmp ult i64 %used, {most}
  %counts = and i1 %is_global, %has_room
  br i1 %counts, label %keep, label %done
keep:
  %next = add i64 %used, 1
  store i64 %next, ptr %trace
  %thread = load i64, ptr @thread
  %high = shl i64 %site, 32
  %who = or i64 %high, %thread
  %first = getelementptr [2 x i64], ptr %trace, i64 %next, i64 0
  %second = getelementptr [2 x i64], ptr %trace, i64 %next, i64 1
  store i64 %who, ptr %first
  store i64 %a, ptr %second
  br label %done
done:
  ret void
}}

define void @grid(ptr %p, ptr %order, ptr %steps, ptr %trace, i32 %blocks, i32 %size) {{
entry:
{loads}
  %all = mul i32 %blocks, %size
  store i32 %size, ptr @ntid
  store i32 %blocks, ptr @nctaid
  store ptr %trace, ptr @trace
  br label %loop
loop:
  %left = phi i32 [%all, %entry], [%turn, %loop]
  %turn = sub i32 %left, 1
  %place = getelementptr i64, ptr %order, i32 %turn
  %number = load i64, ptr %place
  %k = trunc i64 %number to i32
  %block = udiv i32 %k, %size
  %thread = urem i32 %k, %size
  store i32 %block, ptr @ctaid
  store i32 %thread, ptr @tid
  store i64 %number, ptr @thread
  store i64 0, ptr @steps
  call void @"{name}"({values})
  %taken = load i64, ptr @steps
  %cell = getelementptr i64, ptr %steps, i64 %number
  store i64 %taken, ptr %cell
  %more = icmp ne i32 %turn, 0
  br i1 %more, label %loop, label %done
done:
  ret void
}}
"""


def grid_code(entry):
    """Calls a kernel for each thread, with the arguments as the driver gets them."""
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
    return declaration + registers + GRID_LOOP.format(loads=loads, name=entry.name, values=values, most=MOST_ACCESSES)


def counted(code):
    """Each basic block adds its number of instructions to `@steps`."""
    lines, size = [], 0
    for number, line in enumerate(code.splitlines()):
        size += re.match(r"  (?!%\S+ = phi )[%a-z]", line) is not None
        if line.startswith(("  br ", "  switch ", "  ret ", "  unreachable")):
            lines += [f"%old.{number} = load i64, ptr @steps", f"%new.{number} = add i64 %old.{number}, {size}"]
            lines.append(f"store i64 %new.{number}, ptr @steps")
            size = 0
        lines.append(line)
    lines.append("@steps = external global i64")
    return re.sub(r"^(attributes #\d+) = .*$", r"\1 = { nounwind }", "\n".join(lines), flags=re.M)


def traced(code):
    """Each load and store notes its address."""
    lines = []
    for number, line in enumerate(code.splitlines()):
        if found := re.match(r"  (?:%\S+ = load|store) .*, ptr (%[^,]+), align", line):
            lines.append(f"call void @note(ptr {found[1]}, i64 {number})")
        lines.append(line)
    return "\n".join([*lines, "declare void @note(ptr, i64)"])


class Trace:
    """Rows of (instruction and thread, address), after one with their number."""

    def __init__(self, is_wanted):
        self.rows = np.zeros((1 + MOST_ACCESSES * is_wanted, 2), np.int64)
        self.address = self.rows.ctypes.data

    def accesses_and_sectors(self):
        """A warp's threads are taken to make their k-th runs of an instruction together. The stack is left out."""
        assert self.rows[0, 0] < MOST_ACCESSES
        rows = self.rows[1 : 1 + self.rows[0, 0]]
        who, address = rows[np.argsort(rows[:, 0], kind="stable")].T
        keys = np.array([who // WARP, np.arange(len(who)) - np.searchsorted(who, who), address // SECTOR_BYTES])
        return len(who), len(who) and 1 + int(np.diff(keys[:, np.lexsort(keys)]).any(axis=0).sum())


class Launch(NamedTuple):
    name: str
    words: int  # of arguments
    device: int
    steps: np.ndarray  # the LLVM instructions of each thread
    accesses: int  # if they were traced
    sectors: int

    @property
    def threads(self):
        return int((self.steps > IDLE_STEPS).sum())

    @property
    def efficiency(self):
        """The work of a warp's mean thread over that of its slowest, weighted by the latter."""
        return self.steps.sum() / (WARP * self.steps.reshape(-1, WARP).max(axis=1).sum())
