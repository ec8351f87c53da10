"""The serial schedule generation scheme (Kelley 1963; Kolisch 1996).

It takes the operations in a list's order, and puts each at the first time at which every rule holds.
Given a legal plan's order, machines and starts, it gives that plan back. Only a latest time can be missed: a deadline,
a fixed start, or a limit on a wait. And material can be lacking, if nothing before in the list yields it.
The list must have each operation after those that it waits for.
"""

from gpujit.host.building.profiles import FAR
from gpujit.host.building.stocks import has_amounts, reserve, stocked_from
from gpujit.host.building.tables import ANOTHER, IF_READY, NONE, Building, Entry, Mode, Placed
from gpujit.host.building.turns import Uses, duty_with, find_time, first_gap, occupy, span_of, uses_of, worked_by
from gpujit.kernels.compiling.jit import Array, device, outlined

RETRY_WORK = 4000  # At most so many entries are taken out again, so that one more keeps its max_wait.


@device
def ready_time(building: Building, node: int) -> int:
    """Return when its job and its parts let an operation start."""
    shop, placed, operation = building.shop, building.placed, building.shop.operations[node]
    ready = max(operation.release, placed[operation.before].first_lot_end + operation.wait)
    for k in range(operation.first_part, operation.last_part):
        ready = max(ready, placed[shop.parts[k]].end)
    return ready


@device
def _earliest(building: Building, entry: Entry) -> int:
    return max(ready_time(building, entry.node), entry.not_before, building.placed[entry.node].floor)


@device
def _lot(building: Building, work: int, lots: int) -> int:
    return min(work, -(-work // (lots * building.shop.lot_grid)) * building.shop.lot_grid)


@outlined
def _fed_from(building: Building, node: int, turn: Placed) -> int:
    """Return the first start of a turn at which an operation's last transfer lot is there when it is needed."""
    operation, calendar = building.shop.operations[node], building.shop.duties[turn.duty].calendar
    arrives = max(operation.lot_arrival, building.placed[operation.before].end + operation.wait)
    worked = worked_by(building, calendar, arrives) - turn.work + _lot(building, turn.work, operation.lots_received)
    return span_of(building, calendar, max(0, worked), 0)[0]


@outlined
def _time_lots(building: Building, node: int) -> None:
    own, operation = building.placed[node], building.shop.operations[node]
    work, calendar = building.placed[own.leader].work, building.shop.duties[building.placed[own.leader].duty].calendar
    worked = worked_by(building, calendar, own.start)
    own.first_lot_end = span_of(building, calendar, worked, _lot(building, work, operation.lots_given))[1]
    own.last_lot_start = span_of(building, calendar, worked + work - _lot(building, work, operation.lots_received), 0)[
        0
    ]


@device
def _worth_looking_from(building: Building, entry: Entry) -> int:
    mode, settled = building.shop.modes[entry.mode], building.count[0].settled
    if settled == 0:
        return 0
    calendar = building.shop.duties[mode.duty].calendar
    worked = worked_by(building, calendar, settled) - mode.duration - building.shop.operations[entry.node].reach
    return span_of(building, calendar, worked, 0)[0] if worked > 0 else 0


@outlined
def _add_uses(building: Building, total: Uses, needs: int, sign: int) -> tuple[Uses, bool]:
    """Add to the uses of the load at hand. Also return whether there are ever so many units."""
    uses, last, fits = building.uses, total.last, True
    for k in range(building.shop.first_use[needs], building.shop.first_use[needs + 1]):
        j, row = total.first, building.profiles.rows[uses[k].profile]
        while j < last and uses[j].profile != uses[k].profile:
            j += 1
        if j == last:
            uses[j].profile, uses[j].units, uses[j].kept, last = uses[k].profile, 0, 0, last + 1
        fits &= (row.most - uses[j].units - uses[k].units) & row.guards == row.guards
        uses[j].units, uses[j].kept = uses[j].units + sign * uses[k].units, uses[j].kept + sign * uses[k].kept
    return Uses(total.first, last), fits


@device
def _begin_turn(building: Building, turn: Placed, number: int) -> Uses:
    mode = building.shop.modes[number]
    machine = building.shop.machines[mode.machine]
    turn.mode, turn.work, turn.unbroken, turn.duty = number, mode.duration, mode.duration * mode.is_rigid, mode.duty
    turn.own_setup, turn.setup_from, turn.room = mode.own_setup, mode.setup_from, machine.capacity
    if mode.group == NONE:
        return uses_of(building, mode.needs)
    total = _add_uses(building, Uses(building.first_sum, building.first_sum), machine.load_needs, 1)[0]
    return _add_uses(building, total, mode.needs, 1)[0]


@device
def _enlarge(turn: Placed, mode: Mode, duty: int) -> None:
    turn.work, turn.own_setup, turn.duty = max(turn.work, mode.duration), max(turn.own_setup, mode.own_setup), duty
    turn.unbroken = turn.work * int(turn.unbroken > 0 or mode.is_rigid > 0)


@device
def _gather(building: Building, first: int, last: int, uses: Uses, ready: int) -> tuple[int, Uses, int]:
    """Let the entries after `first` join its load while they fit. Return where it ends, its uses and its ready time."""
    modes, lowest = building.shop.modes, building.entries[first].node
    turn, k = building.placed[lowest], first + 1
    capacity = turn.room
    turn.room -= modes[turn.mode].bulk
    reserve(building, lowest, 1)
    while k < last and building.entries[k].joins and not building.entries[k].is_out:
        entry, mode = building.entries[k], modes[building.entries[k].mode]
        duty, earliest = duty_with(building, turn, mode), _earliest(building, entry)
        latest = max(ready, building.placed[building.near[mode.machine]].end) if entry.joins == IF_READY else FAR - 1
        earliest, lack = stocked_from(building, entry.node, earliest, False) if earliest <= latest else (earliest, 0)
        if duty == NONE or earliest > latest or lack:
            break
        uses, fits = _add_uses(building, uses, mode.needs, 1)
        if not fits:
            uses = _add_uses(building, uses, mode.needs, -1)[0]
            break
        _enlarge(turn, mode, duty)
        reserve(building, entry.node, 1)
        if entry.node < lowest:  # The checker times a load's setup by this one.
            lowest, turn.setup_from = entry.node, mode.setup_from
        turn.room, ready, k = turn.room - mode.bulk, max(ready, earliest), k + 1
    turn.room = capacity
    for j in range(first, k):
        reserve(building, building.entries[j].node, -1)
    return k, uses, ready


@device
def _ending_first(building: Building, entry: Entry, ready: int) -> int:
    shop, turn, operation = building.shop, building.placed[entry.node], building.shop.operations[entry.node]
    best, least = entry.mode, FAR
    for k in range(operation.first_choice, operation.last_choice):
        is_allowed = entry.chooses != ANOTHER or shop.choices[k] != entry.mode
        if is_allowed and ready + shop.modes[shop.choices[k]].duration < least:
            find_time(building, entry.node, _begin_turn(building, turn, shop.choices[k]), ready, True)
            best, least = (turn.mode, turn.end) if turn.end < least else (best, least)
    turn.end = FAR
    return best


@device
def _leave_out(building: Building, place: int) -> None:
    entry, count = building.entries[place], building.count[0]
    own, time = building.placed[entry.node], building.placed[building.stack[place - 1]].start if place else 0
    own.start = own.end = own.first_lot_end = own.setup_start = time
    own.mode, own.leader, own.place, own.is_out, own.lack = entry.mode, entry.node, place, 1, 0
    building.stack[place], count.placed, count.work = entry.node, place + 1, count.work + int(place % 4 == 0)


@outlined
def place_next(building: Building, last: int) -> None:
    """Place the next entry, with those before `last` that join its load."""
    first, placed = building.count[0].placed, building.placed
    entry, after = building.entries[first], first + 1
    if entry.is_out:
        _leave_out(building, first)
        return
    turn, ready, lack, operations = placed[entry.node], _earliest(building, entry), 0, building.shop.operations
    if has_amounts(building, entry.node):
        may_change = entry.chooses and operations[entry.node].last_choice > operations[entry.node].first_choice + 1
        is_instant = building.shop.modes[entry.mode].duration == 0 and not may_change
        ready, lack = stocked_from(building, entry.node, ready, is_instant)
    ready = ready if entry.is_new else max(ready, _worth_looking_from(building, entry))
    uses = _begin_turn(building, turn, _ending_first(building, entry, ready) if entry.chooses else entry.mode)
    if building.shop.modes[turn.mode].group != NONE:
        after, uses, ready = _gather(building, first, last, uses, ready)
    for k in range(first, after if building.shop.lot_grid else first):
        if operations[building.entries[k].node].lots_received > 1:
            ready = max(ready, _fed_from(building, building.entries[k].node, turn))
    find_time(building, entry.node, uses, ready, after == first + 1)
    building.count[0].settled = min(building.count[0].settled, turn.start if entry.is_new else FAR)
    for k in range(first, after):
        node = building.stack[k] = building.entries[k].node
        own = placed[node]
        if k > first:
            own.mode, own.leader, own.start, own.end = building.entries[k].mode, entry.node, turn.start, turn.end
        own.place, own.first_lot_end, own.lack, own.is_out = first, own.end, lack * (k == first), 0
        if building.shop.lot_grid and max(operations[node].lots_given, operations[node].lots_received) > 1:
            _time_lots(building, node)
        occupy(building, node, 1)
    building.count[0].placed, building.count[0].work = after, building.count[0].work + after - first


@outlined
def rewind(building: Building, place: int) -> int:
    """Take out the entries from a place on, and all of a load that it is in. Return how many are left."""
    count, placed = building.count[0], building.placed
    place = placed[building.stack[place]].place if place < count.placed else count.placed
    for k in range(count.placed - 1, place - 1, -1):
        occupy(building, building.stack[k], -1)
        placed[building.stack[k]].end = placed[building.stack[k]].first_lot_end = FAR
    count.placed = place
    return place


@device
def _put_off(building: Building, first: int) -> int:
    """If an entry from `first` on waits too long, raise the floors of its earlier steps. Return the first, or NONE."""
    shop, placed, raised = building.shop, building.placed, NONE
    for k in range(first, building.count[0].placed):
        operation, start = shop.operations[building.stack[k]], placed[building.stack[k]].start
        start *= not placed[building.stack[k]].is_out
        while placed[operation.before].first_lot_end < start - operation.max_wait < shop.horizon:
            raised, before = operation.before, placed[operation.before]
            calendar = shop.duties[placed[before.leader].duty].calendar
            short = worked_by(building, calendar, start - operation.max_wait) - worked_by(
                building, calendar, before.first_lot_end
            )
            start = span_of(building, calendar, worked_by(building, calendar, before.start) + max(1, short), 0)[0]
            operation, before.floor = shop.operations[raised], start
        if raised != NONE:
            break
    return raised


@device
def _leads_train(building: Building, place: int, last: int) -> bool:
    operations, entries = building.shop.operations, building.entries
    return (
        place + 1 < last
        and operations[entries[place + 1].node].max_wait < FAR <= operations[entries[place].node].max_wait
    )


@outlined
def _train_floor(building: Building, first: int, last: int) -> int:
    """Return a time before which the *train* from `first` on cannot start: the steps that limits on waits tie together.

    This only looks for gaps on their machines, which is far quicker than to place the steps and take them out again.
    """
    shop, entries = building.shop, building.entries
    start, place, offset, play = _earliest(building, entries[first]), first, 0, 0
    while place < last:
        entry, operation = entries[place], shop.operations[entries[place].node]
        mode = shop.modes[entry.mode]
        if entry.chooses or entry.is_out or mode.group != NONE:
            break
        if place > first:
            if operation.max_wait >= FAR or operation.before != entries[place - 1].node:
                break
            offset, play = offset + operation.wait, play + max(0, operation.max_wait - operation.wait)
        later = first_gap(building, mode, start + offset) - offset - play
        if later > start and place > first:  # The start only rises, and behind all work there is a gap.
            start, place, offset, play = later, first, 0, 0
            building.count[0].work += 1
        else:
            start, place, offset = max(start, later), place + 1, offset + mode.duration
    return start


@outlined
def advance(building: Building, last: int) -> int:
    """Place the next turn. If it waits too long, go back and start its job's previous step later, for a while.

    Return the first place whose times may have changed.
    """
    count, entries, placed = building.count[0], building.entries, building.placed
    goal = lowest = fresh = count.placed
    budget = RETRY_WORK
    while count.placed <= goal:
        first = count.placed
        while fresh < last and (fresh <= first or entries[fresh].joins):
            placed[entries[fresh].node].floor = placed[entries[fresh].node].old_floor = 0
            fresh += 1
        if building.shop.has_plain_trains and budget == RETRY_WORK and _leads_train(building, first, last):
            placed[entries[first].node].floor = _train_floor(building, first, last)
        place_next(building, last)
        node = _put_off(building, first) if budget >= 0 else NONE
        if node != NONE:
            lowest, budget = min(lowest, placed[node].place), budget - 1 - first + placed[node].place
            rewind(building, lowest if budget < 0 else placed[node].place)
            for k in range(lowest, fresh if budget < 0 else lowest):
                placed[entries[k].node].floor = placed[entries[k].node].old_floor
    for k in range(lowest, fresh if budget < RETRY_WORK else lowest):
        placed[entries[k].node].old_floor = placed[entries[k].node].floor
    return lowest


@outlined
def build(building: Building, first: int, last: int) -> None:
    """Place the entries from `first` to `last` anew."""
    rewind(building, first)
    while building.count[0].placed < last:
        advance(building, last)


@outlined
def sort_list(building: Building, first: int, last: int, times: Array, keys: Array) -> None:
    """Sort a part of the list by its operations' times, and mark those that start together in an oven as one load.

    A step whose wait has a limit stays straight after the step before. `keys` is scratch that is -1 between calls.
    """
    shop, entries, step = building.shop, building.entries, 0.2 / building.shop.machine_count
    for place in range(first, last):
        node, number, not_before, is_out = (
            entries[place].node,
            entries[place].mode,
            entries[place].not_before,
            entries[place].is_out,
        )
        operation, mode, k = shop.operations[node], shop.modes[number], place
        key = times[node] + (0.5 * (mode.duration > 0) + step * (2 + 2 * mode.machine) * (mode.group != NONE)) * (
            1 - is_out
        )
        if operation.max_wait < FAR and mode.group == NONE and keys[operation.before] >= 0:
            key = keys[operation.before] + step * (shop.modes[building.placed[operation.before].mode].group != NONE)
        key = max(key, keys[operation.before])
        for part in range(operation.first_part, operation.last_part):
            key = max(key, keys[shop.parts[part]])
        while k > first and keys[entries[k - 1].node] > key:
            entries[k].node, entries[k].mode, entries[k].not_before = (
                entries[k - 1].node,
                entries[k - 1].mode,
                entries[k - 1].not_before,
            )
            entries[k].is_out, k = entries[k - 1].is_out, k - 1
        entries[k].node, entries[k].mode, entries[k].not_before, keys[node] = node, number, not_before, key
        building.placed[node].mode, entries[k].is_out = number, is_out
    key = -1.0
    for place in range(first, last):
        entry = entries[place]
        entry.joins, entry.chooses = int(keys[entry.node] == key and shop.modes[entry.mode].group != NONE), 0
        key, keys[entry.node] = keys[entry.node], -1
