"""Read-only tables of a sequence, from which any run of its jobs is timed in a few reads.

Sort the jobs' hinges by shifted time. Between two of them, at one *rank*, every job's cost is linear. A rank's column
holds the running sums of these lines. In the free timing of a run, the jobs that are no later than the rank are those
before the *cut*, where the sum of slopes is largest. So a run that is held between two times has a block at each of
them and a free middle, which is the block left shift read from a table.

A *tile* has the tables for the moves that begin in one stretch of positions. The jobs on either side of its window are
one curve each. Without a `limit` there is one tile.
"""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array, device
from gpujit.kernels.compiling.pointers import at, split
from gpujit.kernels.single.hinges import Line
from gpujit.kernels.single.timing import UNBOUNDED, SingleMachine

RANKS, BUCKET_BITS, TOTAL, HEADER = range(4)  # a tile's number of ranks, its buckets' width, and all work and setups
COUNT, COST = range(2)  # a side's number of hinges, and its least cost


class Tables(NamedTuple):
    machine: SingleMachine  # with steep hinges in place of all bounds but time 0
    earliest: Array  # the true bounds
    latest: Array
    has_deadlines: bool
    lowest: int  # no run is asked about an earlier shifted time
    horizon: int
    members: int  # how many sequences there are
    sequences: Array
    lengths: Array
    width: int  # between two sequences
    tiles: int  # of each sequence
    stride: int  # between two tiles' windows
    span: int  # the most jobs in a window
    reach: int  # the most jobs in a run between moved jobs
    ranks: int  # the most in a tile
    outer: int  # the most hinges of a side
    levels: int
    bits: int  # for a position
    top_bit: Array  # by number
    frames: Array  # the parts of the tiles that take one pass through the sequence,
    memory: Array  # and the others
    push: int  # how hard moved jobs may press for a bound to hold; 0 if no bounds are wanted
    walks: Array  # for bounds: each sequence's timing and prices


class Side(NamedTuple):
    """The jobs before a position, or the mirrored jobs from it on."""

    outer: Array  # see the names above; this and the next three are for those outside the window
    time: Array
    weight: Array  # the sum from each hinge on
    moment: Array
    free: Array  # by position: their least cost
    low: Array  # the least shifted time that their bounds allow
    warp: Array
    wall: Array  # the shifted time beyond which they resist by `Tables.push` more than their price


class Tile(NamedTuple):
    first: int  # the window's place in the sequence; positions in the tables count from here
    size: int
    length: int
    jobs: Array  # the whole sequence
    header: Array
    offset: Array  # the work and setups before each start
    edge: Array  # where each rank begins
    bucket: Array
    free: Array  # free[a * (reach + 1) + b - a] is the least cost of the run from a up to b
    head: Array
    tail: Array
    columns: Array  # each has the running intercepts, and then a sparse table of (running slope, position)


@device
def _side_size(tables: Tables) -> int:
    return 2 + 3 * tables.outer + 4 * (tables.span + 1)


@device
def frame_size(tables: Tables) -> int:
    return HEADER + tables.span + 1 + 3 * tables.ranks + 3 + 2 * _side_size(tables)


@device
def tile_size(tables: Tables) -> int:
    return (tables.span + 1) * (tables.reach + 1 + tables.ranks * (tables.levels + 1))


@device
def tile_of(tables: Tables, which: int, number: int) -> Tile:
    first, rows, tile = number * tables.stride, tables.span + 1, which * tables.tiles + number
    sizes = HEADER, rows, tables.ranks + 1, 2 * tables.ranks + 2, _side_size(tables)
    header, offset, edge, bucket, head, tail = split(at(tables.frames, tile * frame_size(tables)), sizes)
    free, columns = split(at(tables.memory, tile * tile_size(tables)), (rows * (tables.reach + 1),))
    size, jobs = min(tables.span, tables.lengths[which] - first), at(tables.sequences, which * tables.width)
    return Tile(first, size, tables.lengths[which], jobs, header, offset, edge, bucket, free, head, tail, columns)


@device
def side_of(tables: Tables, memory: Array) -> Side:
    hinges, rows = tables.outer, tables.span + 1
    return Side(*split(memory, (2, hinges, hinges, hinges, rows, rows, rows)))


@device
def column_of(tables: Tables, tile: Tile, rank: int) -> Array:
    return at(tile.columns, rank * (tables.span + 1) * (tables.levels + 1))


@device
def rank_of(tables: Tables, tile: Tile, time: int) -> int:
    bucket = min((time - tables.lowest) >> tile.header[BUCKET_BITS], 2 * tables.ranks)
    low, high = tile.bucket[bucket], tile.bucket[bucket + 1]
    while low < high:
        middle = (low + high + 1) >> 1
        low, high = (middle, high) if tile.edge[middle] <= time else (low, middle - 1)
    return low


@device
def slope_before(tables: Tables, column: Array, position: int) -> int:
    return column[tables.span + 1 + position] >> tables.bits


@device
def cut_of(tables: Tables, column: Array, first: int, last: int) -> tuple[int, int]:
    """Return the cut of the run from `first` up to `last`, the latest of equals, and the running slope there."""
    level = tables.top_bit[last - first + 1]
    row = at(column, (level + 1) * (tables.span + 1))
    top = max(row[first], row[last + 1 - (1 << level)])
    return top & ((1 << tables.bits) - 1), top >> tables.bits


@device
def _outer_line(side: Side, time: int) -> Line:
    low, high = 0, side.outer[COUNT]
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if side.time[middle] <= time else (low, middle)
    left = side.time[low - 1] if low > 0 else -UNBOUNDED
    return Line(side.outer[COST] + side.moment[low], -side.weight[low], left, side.time[low])


@device
def head_line(tables: Tables, tile: Tile, end: int, time: int) -> Line:
    """Return the cost of the jobs before `end`, if none has a shifted time above `time`."""
    rank, side = rank_of(tables, tile, time), side_of(tables, tile.head)
    column = column_of(tables, tile, rank)
    (cut, top), own = cut_of(tables, column, 0, end), slope_before(tables, column, end)
    line = Line(side.free[cut] + column[end] - column[cut], own - top, tile.edge[rank], tile.edge[rank + 1])
    if side.outer[COUNT] == 0:
        return line
    outer = _outer_line(side, time)
    left, right = max(line.left, outer.left), min(line.right, outer.right)
    if -outer.slope > top:
        return Line(outer.intercept + column[end], outer.slope + own, left, right)
    return Line(line.intercept, line.slope, left, right)


@device
def tail_line(tables: Tables, tile: Tile, start: int, time: int) -> Line:
    """Return the cost of the jobs from `start` on, and of the end, if none has a shifted time below `time`."""
    rank, side = rank_of(tables, tile, time), side_of(tables, tile.tail)
    column = column_of(tables, tile, rank)
    (cut, top), own = cut_of(tables, column, start, tile.size), slope_before(tables, column, start)
    line = Line(side.free[cut] + column[cut] - column[start], top - own, tile.edge[rank], tile.edge[rank + 1])
    if side.outer[COUNT] == 0:
        return line
    total = tile.header[TOTAL]
    outer = _outer_line(side, -total - time - 1)
    left, right = max(line.left, -outer.right - total), min(line.right, -outer.left - total)
    slope = slope_before(tables, column, tile.size) - outer.slope
    if slope > top:
        return Line(outer.intercept - outer.slope * total + column[tile.size] - column[start], slope - own, left, right)
    return Line(line.intercept, line.slope, left, right)


@device
def run_lines(tables: Tables, tile: Tile, first: int, last: int, time: int) -> tuple[Line, Line]:
    """Held between x and y, a run costs a function of x plus one of y. These are both at `time`."""
    rank = rank_of(tables, tile, time)
    column, left, right = column_of(tables, tile, rank), tile.edge[rank], tile.edge[rank + 1]
    cut, top = cut_of(tables, column, first, last)
    middle = column[cut] - tile.free[first * tables.reach + cut]
    early = Line(middle - column[first], top - slope_before(tables, column, first), left, right)
    return early, Line(column[last] - middle, slope_before(tables, column, last) - top, left, right)
