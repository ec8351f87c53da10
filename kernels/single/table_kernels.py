"""Three launches fill the tables: each tile's frame, then a team for each column, then one for each position."""

from gpujit.kernels.compiling.jit import Array, device
from gpujit.kernels.compiling.lanes import Lanes
from gpujit.kernels.compiling.pointers import at, raw
from gpujit.kernels.compiling.warps import lane, meet, member, own_range, sum_before, team_size
from gpujit.kernels.launching.launchers import Kernel, Share, WarpKernel
from gpujit.kernels.single.prices import Walk, carve_walk, retime, walk_size
from gpujit.kernels.single.tables import (
    BUCKET_BITS,
    COST,
    COUNT,
    RANKS,
    TOTAL,
    Side,
    Tables,
    Tile,
    column_of,
    cut_of,
    head_line,
    side_of,
    slope_before,
    tail_line,
    tile_of,
)
from gpujit.kernels.single.timing import (
    UNBOUNDED,
    Heap,
    Prefix,
    append_job,
    carve_heap,
    job_line,
    mirror,
    pop,
    push,
    setup_time,
)

TEAM_BITS = 5
HEAD, TAIL, EDGES, PRICES, FRAME_ITEMS = range(5)


@device
def heap_words(tables: Tables) -> int:
    return 2 * (tables.machine.first_hinge[2 * tables.machine.size + 2] + 4)


@device
def walk_of(tables: Tables, which: int, heap: Heap) -> Walk:
    return carve_walk(heap, at(tables.walks, which * walk_size(tables.width)), tables.width)


@device
def _keep_outer(side: Side, heap: Heap, prefix: Prefix) -> None:
    count, own = prefix.hinges, Heap(side.time, side.weight)
    side.outer[COUNT], side.outer[COST] = count, prefix.cost
    for k in range(count):
        own.time[k], own.weight[k] = heap.time[k], heap.weight[k]
    side.time[count], side.weight[count], side.moment[count] = UNBOUNDED, 0, 0
    for k in range(count - 1, -1, -1):
        time, weight = own.time[0], own.weight[0]
        pop(own, k + 1)
        side.time[k], side.weight[k] = time, side.weight[k + 1] + weight
        side.moment[k] = side.moment[k + 1] + weight * time


@device
def _fill_side(tables: Tables, tile: Tile, heap: Heap, backward: bool) -> None:
    """Time the jobs from one end of the sequence up to the far end of the window."""
    machine, side = tables.machine, side_of(tables, tile.tail if backward else tile.head)
    origin = mirror(machine, machine.size) if backward else machine.size
    outside = tile.length - tile.first - tile.size if backward else tile.first
    prefix, low, warp = Prefix(0, origin, 0, -UNBOUNDED, 0, 0), -UNBOUNDED, 0
    for count in range(outside + tile.size + 1):
        job = origin
        if count > 0:
            job = mirror(machine, tile.jobs[tile.length - count]) if backward else tile.jobs[count - 1]
        prefix = append_job(machine, heap, prefix, job)
        offset = prefix.clock - machine.duration[job]
        wanted = max(low, tables.earliest[job] - offset)
        low = min(wanted, tables.latest[job] - offset)
        warp += wanted - low
        if count == outside:
            _keep_outer(side, heap, prefix)
        if count >= outside:
            position = tile.size + outside - count if backward else count - outside
            side.free[position], side.low[position], side.warp[position] = prefix.cost, low, warp


@device
def _fill_edges(tables: Tables, tile: Tile, heap: Heap) -> None:
    machine, clock, last, count = tables.machine, 0, tables.machine.size, 0
    for position in range(-tile.first, tile.length - tile.first + 1):
        job = tile.jobs[tile.first + position] if position < tile.length - tile.first else machine.size
        clock += machine.duration[last] + setup_time(machine, last, job)
        last = job
        if 0 <= position <= tile.size:
            tile.offset[position] = clock
        if 0 <= position < tile.size:
            for k in range(machine.first_hinge[job], machine.first_hinge[job + 1]):
                if machine.hinge_time[k] - clock > tables.lowest:
                    count = push(heap, count, clock - machine.hinge_time[k], 0)
    tile.edge[0], ranks = tables.lowest, 1
    while count > 0:
        tile.edge[ranks] = -heap.time[0]
        ranks += tile.edge[ranks] > tile.edge[ranks - 1]
        count = pop(heap, count)
    tile.edge[ranks], bits, rank = UNBOUNDED, 0, 0
    while (tile.edge[ranks - 1] - tables.lowest) >> bits >= 2 * tables.ranks:
        bits += 1
    for bucket in range(2 * tables.ranks + 2):
        while tile.edge[rank + 1] <= tables.lowest + (bucket << bits):
            rank += 1
        tile.bucket[bucket] = rank
    tile.header[RANKS], tile.header[BUCKET_BITS], tile.header[TOTAL] = ranks, bits, clock


@Kernel
def fill_frames(part: Share, packed: Tables) -> None:
    share, tables = raw(part), raw(packed)
    heap = carve_heap(share.scratch, heap_words(tables))
    for item in range(share.first, share.last, share.step):
        kind, number = divmod(item, tables.members * tables.tiles)  # A warp's threads then all do the same.
        which, number = divmod(number, tables.tiles)
        tile = tile_of(tables, which, number)
        if kind == EDGES:
            _fill_edges(tables, tile, heap)
        elif kind != PRICES:
            _fill_side(tables, tile, heap, kind == TAIL)
        elif number == 0 and tables.push > 0:
            walk = walk_of(tables, which, heap)
            walk.jobs[0] = walk.jobs[tile.length + 1] = tables.machine.size
            walk.shift[0] = walk.spent[0] = 0
            for k in range(tile.length):
                walk.jobs[k + 1] = tile.jobs[k]
            retime(tables.machine, walk, tile.length)


@device
def _sum_lines(lanes: Lanes, tables: Tables, tile: Tile, column: Array, time: int) -> None:
    """Each member sums up its own jobs, and a scan adds what comes before them."""
    (first, last), slopes = own_range(lanes, tile.size), at(column, tables.span + 1)
    column[0] = slopes[0] = intercept = running = 0
    for k in range(first, last):
        cost, slope = job_line(tables.machine, tile.jobs[tile.first + k], time + tile.offset[k])
        intercept, running = intercept + cost - slope * time, running + slope
        column[k + 1], slopes[k + 1] = intercept, (running << tables.bits) + k + 1
    intercept, running = sum_before(lanes, intercept), sum_before(lanes, running)
    for k in range(first, last if first else 0):
        column[k + 1] += intercept
        slopes[k + 1] += running << tables.bits


@WarpKernel
def fill_columns(lanes: Lanes, share: Share, tables: Tables) -> None:
    rows = tables.span + 1
    for item in range(share.first, share.last, share.step):
        number, rank = divmod(item, tables.ranks)
        tile = tile_of(tables, number // tables.tiles, number % tables.tiles)
        if rank >= tile.header[RANKS]:
            continue
        column = column_of(tables, tile, rank)
        _sum_lines(lanes, tables, tile, column, tile.edge[rank])
        for level in range(1, tables.levels):
            meet(lanes)
            below, half = at(column, level * rows), 1 << (level - 1)
            for k in range(member(lanes), tile.size + 2 - 2 * half, team_size(lanes)):
                below[rows + k] = max(below[k], below[k + half])


@device
def _last_block(tables: Tables, tile: Tile, first: int, last: int) -> tuple[int, int]:
    """Return where a run's last block starts, and its cost.

    It is at the first rank at which the cut is at the run's end.
    """
    low, high, start = 0, tile.header[RANKS] - 1, first
    while low < high:
        rank = (low + high) >> 1
        cut = cut_of(tables, column_of(tables, tile, rank), first, last)[0]
        low, high, start = (low, rank, start) if cut == last else (rank + 1, high, cut)
    column = column_of(tables, tile, low)
    slope = slope_before(tables, column, last) - slope_before(tables, column, start)
    return start, column[last] - column[start] + slope * tile.edge[low]


@device
def _fill_free_costs(lanes: Lanes, tables: Tables, tile: Tile, first: int) -> None:
    """Each member takes one end of the run. Blocks that start at other members' ends are joined by doubling."""
    free, stop = at(tile.free, first * tables.reach), min(tile.size, first + tables.reach)
    free[first] = 0
    for begin in range(first + 1, stop + 1, team_size(lanes)):
        last = begin + member(lanes)
        start, cost = _last_block(tables, tile, first, last) if last <= stop else (first, 0)
        for _ in range(TEAM_BITS if team_size(lanes) > 1 else 0):
            further, more = lane(lanes, start, start - begin), lane(lanes, cost, start - begin)
            start, cost = (further, cost + more) if start >= begin else (start, cost)
        if last <= stop:
            free[last] = free[start] + cost
        meet(lanes)


@device
def _fill_walls(lanes: Lanes, tables: Tables, tile: Tile, walk: Walk, position: int) -> None:
    """Note where the tangent at the sequence's own price meets the one that is steeper by `push`, on either side."""
    k = tile.first + position
    price, whole = walk.price[k + 1], walk.spent[tile.length + 1] + tables.machine.idle_cost * tile.header[TOTAL]
    for backward in range(member(lanes), 2, team_size(lanes)):
        low, high, cost = tables.lowest if backward else 0, tables.horizon, 0
        for _ in range(64):
            time = (low + high) >> 1
            line = tail_line(tables, tile, position, time) if backward else head_line(tables, tile, position, time)
            cost = line.intercept + line.slope * time
            if low >= high:
                break
            if line.slope >= price + tables.push if backward else line.slope > -price - tables.push:
                high = max(low, line.left)
            else:
                low = min(high, line.right)
        if backward:
            excess = cost - (whole - walk.spent[k] + price * (low - walk.shift[k + 1]))
            wall = low - excess // tables.push if low < tables.horizon else low
            side_of(tables, tile.tail).wall[position] = wall
        else:
            excess = cost - (walk.spent[k] - price * (low - walk.shift[k]))
            side_of(tables, tile.head).wall[position] = low + excess // tables.push


@WarpKernel
def fill_runs(lanes: Lanes, share: Share, tables: Tables) -> None:
    for item in range(share.first, share.last, share.step):
        number, position = divmod(item, tables.span + 1)
        which = number // tables.tiles
        tile = tile_of(tables, which, number % tables.tiles)
        if position <= tile.size:
            _fill_free_costs(lanes, tables, tile, position)
            if tables.push > 0:
                walk = walk_of(tables, which, Heap(share.scratch, share.scratch))
                _fill_walls(lanes, tables, tile, walk, position)
