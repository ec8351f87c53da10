"""Random numbers for compiled searches: the top bits of Knuth's 64-bit linear congruential generator."""

import numpy as np

from gpujit.kernels.compiling.jit import Array, device


def new_state(rng: np.random.Generator) -> Array:
    return rng.integers(0, 1 << 63, 1, dtype=np.uint64)


@device
def below(state: Array, count: int) -> int:
    """Return a whole number from 0 to count - 1, for a count under 2 ** 32."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return int(np.int64(state[0] >> np.uint64(33)) * count >> 31)


@device
def uniform(state: Array) -> float:
    """Return a number between 0 and 1, and equal to neither."""
    return (below(state, 1 << 30) + 0.5) / (1 << 30)


@device
def bits_of(state: Array, stream: int) -> int:
    """Draw 56 bits from one of many streams, by SplitMix64. So threads can draw at once.

    `below` moves all streams on.
    """
    bits = state[0] + np.uint64(stream) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(8)))
