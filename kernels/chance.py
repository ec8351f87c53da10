"""Random numbers for compiled searches: the top bits of Knuth's 64-bit linear congruential generator."""

import numpy as np

from gpujit.kernels.compiling.jit import Array, device


def new_state(rng: np.random.Generator) -> Array:
    return rng.integers(0, 1 << 63, 1, dtype=np.uint64)


@device
def below(state: Array, count: int) -> int:
    """A whole number from 0 to count - 1, for a count under 2 ** 32."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return int(np.int64(state[0] >> np.uint64(33)) * count >> 31)


@device
def uniform(state: Array) -> float:
    """A number between 0 and 1, and equal to neither."""
    return (below(state, 1 << 30) + 0.5) / (1 << 30)


@device
def random_bits(state: Array) -> int:
    """56 of them. The generator's low bits are poor, so the high ones are folded in."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return int(np.int64((state[0] ^ (state[0] >> np.uint64(29))) >> np.uint64(8)))
