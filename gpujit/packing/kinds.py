"""The kinds of move, by the names that users give them."""

from gpujit.errors import InputError, check_choice
from gpujit.kernels.moves import CRITICAL, CRITICAL_SHIFT, REASSIGN, SHIFT, SWAP, Moves
from gpujit.model.numbers import whole_argument

KINDS = {
    "swap": SWAP,
    "insert": 1,
    "reassign": REASSIGN,
    "shift": SHIFT,
    "critical": CRITICAL,
    "critical-shift": CRITICAL_SHIFT,
}


def block_of(kind: str, block: int) -> int:
    """Return the kind as `Moves.block` has it."""
    check_choice("neighbourhood", kind, KINDS)
    block = whole_argument("block", block, 1, 3)
    if kind != "insert" and block != 1:
        raise InputError(f'block is {block}, but a {kind} moves single operations. Use "insert".')
    return block if kind == "insert" else KINDS[kind]


def named_moves(kind: str, limit: int | None, block: int, size: int) -> Moves:
    """Return the neighbourhood that a user's arguments name, for sequences of this size."""
    return Moves(block_of(kind, block), size if limit is None else min(whole_argument("limit", limit, 1), size))
