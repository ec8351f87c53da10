"""What both annealers share: how the temperature falls, and how they learn their heat and their mix of moves."""

from collections.abc import Callable

import numpy as np

from gpujit.kernels.compiling.jit import Array

HOT, WARM, COLD = 4, 1.3, 0.17  # temperatures, in mild rises
QUENCH = 0.08  # the last share of a run, in which the temperature falls to 0
KEPT_RISES, LEAST_RISES, MILD_RISE = 1000, 32, 1.7  # The first decile of so many rises in cost is so many mild ones.
EVEN_SHARE, MEMORY = 0.2, 0.98  # of the mix of moves; the rest goes by what each kind has gained of late


def falling(hot: float, cold: float, quench: float = QUENCH) -> Callable[[float], float]:
    """Return the temperature by the share of a run that is done: geometric cooling, and then a straight fall to 0."""
    return lambda done: (
        hot * (cold / hot) ** (done / (1 - quench)) if done <= 1 - quench else cold * (1 - done) / quench
    )


class Mix:
    """Learns how often to draw each of so many kinds of move."""

    def __init__(self, count: int, greed: float) -> None:
        """A kind's share goes by its gain for its work, to the power `greed`."""
        self.greed = greed
        self.gained, self.spent = np.full((2, count), 2 / count)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return the numbers of so many kinds, in order, each as often as it deserves."""
        merits = (self.gained / self.spent) ** self.greed
        shares = EVEN_SHARE / len(merits) + (1 - EVEN_SHARE) * merits / merits.sum()
        return np.searchsorted(np.cumsum(shares), (np.arange(count) + 0.99 * rng.random()) / count)

    def note(self, gains: Array, work: Array) -> None:
        """Learn from what each kind has gained.

        Gains count as shares of all that a call gained, so that those at every temperature weigh the same.
        """
        if gains.any():
            self.gained = MEMORY * self.gained + gains[: len(self.gained)] / gains.sum()
            self.spent = MEMORY * self.spent + work[: len(self.spent)] / work.sum()


class Rises:
    """`mild` is the unit of temperatures. It begins as given, and penalties never take it above four times that."""

    def __init__(self, mild: float) -> None:
        self.mild, self._most, self._latest = mild, 4 * mild, np.empty(0)

    def note(self, changes: Array) -> None:
        """Learn from the changes in cost of some moves.

        Most moves are hopeless, so it is the mildest that say what heat suits.
        """
        self._latest = rises = np.append(self._latest, changes[changes > 0])[-KEPT_RISES:]
        if len(rises) >= LEAST_RISES:
            k = len(rises) // 10
            self.mild = min(self._most, max(1, np.partition(rises, k)[k] / MILD_RISE))
