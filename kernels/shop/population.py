"""A step of descent for each member of a population of shop schedules. The moves never leave the device."""

from typing import NamedTuple

from gpujit.kernels.compiling.jit import Array, device
from gpujit.kernels.compiling.pointers import at, raw
from gpujit.kernels.launching.launchers import InterleavingKernel, Share
from gpujit.kernels.moves import NO_MOVE
from gpujit.kernels.population import Members
from gpujit.kernels.shop.edits import relocate
from gpujit.kernels.shop.moves import Bases, base_of
from gpujit.kernels.shop.network import Shop, machine_flow
from gpujit.kernels.shop.scores import finish, write_sequence
from gpujit.kernels.shop.steps import middle_of, place_after_jump, place_by_time
from gpujit.kernels.shop.timing import settle
from gpujit.kernels.shop.workspace import Workspace, carve_trial, forget_edits, restore, save

JUMPS = 3  # one place earlier, two earlier and two later; an operation's further moves are to its other machines


class Steps(NamedTuple):
    bases: Bases
    members: Members
    kinds: int  # of move for each operation
    turn: int  # which of its other machines an operation tries first
    tries: int
    values: Array  # for each member, operation and kind: the cost if the move lowers it


@device
def _improves(shop: Shop, space: Workspace, node: int, kind: int, turn: int) -> bool:
    timing = space.timing
    mode, behind, value = timing.mode[node], -1, timing.value[0]
    if kind >= JUMPS:
        for _ in range(1 + turn + kind - JUMPS):
            mode = shop.next_mode[mode]
        if mode != timing.mode[node]:
            behind = place_by_time(shop, space, mode, middle_of(shop, space, node))
    elif machine_flow(timing, timing.after[node] if kind == 2 else node) > 0:
        behind = place_after_jump(shop, space, node, 2 if kind == 2 else -1 - kind)
    if behind < 0:
        return False
    relocate(shop, space, mode, behind)
    return settle(shop, space, value - 1)


@InterleavingKernel
def try_steps(part: Share, packed: Steps) -> None:
    share, task = raw(part), raw(packed)
    shop, loaded = task.bases.shop, -1
    for item in range(share.first, share.last, share.step):
        # The order is by kind and then by operation, so that neighbouring threads do alike.
        rest, node = divmod(item, shop.operations)
        member, kind = divmod(rest, task.kinds)
        space = carve_trial(shop, share.scratch, base_of(task.bases, member))
        if member != loaded:
            forget_edits(shop, space)
            loaded = member
        restore(shop, space)
        task.values[item] = space.timing.value[0] if _improves(shop, space, node, kind, task.turn) else NO_MOVE


@InterleavingKernel
def take_steps(part: Share, packed: Steps) -> None:
    """Make the improving moves, the best first. Each stays only if the exact cost still falls."""
    share, task = raw(part), raw(packed)
    shop, members, size = task.bases.shop, task.members, task.members.size
    for member in range(share.first, share.last, share.step):
        space, values = (
            carve_trial(shop, share.scratch, base_of(task.bases, member)),
            at(task.values, member * size * task.kinds),
        )
        forget_edits(shop, space)
        changed = members.state[2 * member + 1] != 0
        for tries in range(task.tries + 1):
            restore(shop, space)
            best = 0
            for k in range(size * task.kinds):
                best = k if values[k] < values[best] else best
            if values[best] == NO_MOVE or tries == task.tries:
                break
            values[best] = NO_MOVE
            if _improves(shop, space, best % size, best // size, task.turn):
                save(shop, space)
                changed = True
        write_sequence(shop, space.timing.after, space.timing.mode, space.queue, at(members.sequences, member * size))
        for node in range(size):
            members.keys[member * size + node] = middle_of(shop, space, node)
        members.state[2 * member], members.state[2 * member + 1] = finish(shop, space), changed
