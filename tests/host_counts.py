"""Counts what the warps of a kernel issue on the stand-in for a GPU, by adding to its LLVM code.

Each thread notes the basic blocks that it runs. A warp then takes its threads in step: it issues the block that comes
first among those that they wait at, for all that wait there. Blocks are ordered so that threads join up again after
each branch and each loop.
"""

import re
from typing import NamedTuple

import numba
import numpy as np
from host_warps import WARP

IDLE_STEPS = 100  # A thread that only fills up the grid takes fewer.
MOST_BLOCKS, DEPTHS = 1 << 22, 64  # that a thread may note; and of loops in loops
FREE = "phi", "insertelement", "extractelement", "extractvalue", "bitcast", "addrspacecast", "freeze"  # on a device

COUNTING = f"""
@trace = global ptr null
@lane = external global i64
@first_thread = external global i64
@steps = external global ptr
@noted = global [32 x i64] zeroinitializer
define void @count(i64 %size, i32 %block) {{
  %lane = load i64, ptr @lane
  %first = load i64, ptr @first_thread
  %thread = add i64 %first, %lane
  %steps = load ptr, ptr @steps
  %own = getelementptr i64, ptr %steps, i64 %thread
  %old = load i64, ptr %own
  %new = add i64 %old, %size
  store i64 %new, ptr %own
  %trace = load ptr, ptr @trace
  %is_off = icmp eq ptr %trace, null
  br i1 %is_off, label %done, label %note
note:
  %counter = getelementptr i64, ptr @noted, i64 %lane
  %count = load i64, ptr %counter
  %more = add i64 %count, 1
  store i64 %more, ptr %counter
  %place = and i64 %count, {MOST_BLOCKS - 1}
  %cell = getelementptr [{MOST_BLOCKS} x i32], ptr %trace, i64 %lane, i64 %place
  store i32 %block, ptr %cell
  br label %done
done:
  ret void
}}
"""


def _finishing_order(roots, edges, allowed):
    """Of a depth-first search from each root in turn, a list for each."""
    seen = set()
    for root in (root for root in roots if root not in seen):
        seen.add(root)
        order, stack = [], [(root, iter(edges[root]))]
        while stack:
            other = next((each for each in stack[-1][1] if each in allowed and each not in seen), None)
            if other is None:
                order.append(stack.pop()[0])
            else:
                seen.add(other)
                stack.append((other, iter(edges[other])))
        yield order


def _in_order(blocks, successors, predecessors, order, loop_ends, depth=0):
    """Kosaraju's components, each with its first block and then the same for the rest of it."""
    allowed = set(blocks)
    finished = [block for tree in _finishing_order(blocks, successors, allowed) for block in tree]
    for *rest, head in _finishing_order(finished[::-1], predecessors, allowed):
        order.append(head)
        _in_order(rest, successors, predecessors, order, loop_ends, depth + 1)
        loop_ends[head] = DEPTHS * len(order) - 1 - depth


class Counted:
    """`code` has a call at the end of each basic block. The arrays go by block."""

    def __init__(self, code):
        lines, sizes, size, self.labels, self.targets, label = [], [], 0, [], [], None
        for line in re.sub(r"^(attributes #\d+) = .*$", r"\1 = { nounwind }", code, flags=re.M).splitlines():
            label = found[1] if (found := re.match(r'"?([^ ":]+)"?:', line)) else label
            opcode = re.match(r"  (?:%\S+ = )?(?:tail )?([a-z]+)", line)
            size += bool(opcode) and opcode[1] not in FREE and "@llvm.lifetime" not in line
            if opcode and opcode[1] in ("br", "switch", "ret", "unreachable"):
                lines.append(f"call void @count(i64 {size}, i32 {len(sizes)})")
                sizes, size = [*sizes, size], 0
                self.labels.append(label)
                self.targets.append([])
            if self.targets:
                self.targets[-1] += re.findall(r'label %"?([^ ",\]]+)', line)
            lines.append(line)
        self.code, self.sizes = "\n".join([*lines, "declare void @count(i64, i32)"]), np.array(sizes)

    def ranks(self):
        """Of code that is one function. The second row is for a loop's first block, once it is come back to."""
        number = {label: k for k, label in enumerate(self.labels)}
        successors, order, loop_ends = [[number[label] for label in own] for own in self.targets], [], {}
        predecessors = [[] for _ in successors]
        for block, own in enumerate(successors):
            for other in own:
                predecessors[other].append(block)
        _in_order(range(len(successors)), successors, predecessors, order, loop_ends)
        return np.array([DEPTHS * np.argsort(order), [loop_ends[block] for block in range(len(order))]])


@numba.njit
def issued_by_warp(trace, lengths, sizes, ranks):
    done, waits_at, issued, block = np.zeros(WARP, np.int64), np.zeros(WARP, np.int64), 0, 0
    while waits_at.min() < 1 << 62:
        first = waits_at.min()
        for lane in range(WARP):
            if waits_at[lane] == first:
                block = trace[lane, done[lane]]
                done[lane] += 1
                following = trace[lane, done[lane]]
                comes_back = 1 if ranks[0, following] <= ranks[0, block] else 0
                waits_at[lane] = 1 << 62 if done[lane] == lengths[lane] else ranks[comes_back, following]
        issued += sizes[block]
    return issued


class Launch(NamedTuple):
    name: str
    device: int
    shared_bytes: int
    steps: np.ndarray  # the instructions of each thread
    issued: np.ndarray | None  # and of each warp, if that was counted

    @property
    def threads(self):
        return int((self.steps > IDLE_STEPS).sum())

    @property
    def active(self):
        """The mean number of threads for which a warp issues an instruction."""
        works = self.issued > IDLE_STEPS
        return self.steps.reshape(-1, WARP)[works].sum() / self.issued[works].sum()
