"""The strongest search for fronts.

Putting a price on the makespan turns a part of the front into a problem for the one-machine search, which is far
faster than any search on curves. Rounds of that, at prices read off the front so far, alternate with Pareto local
search, which fills in what no price reaches. The two ends have searches of their own that last for the whole run.
"""

import numpy as np

from gpujit.host.fronts.parts import N1, N2, N3, N4, ParetoSearch
from gpujit.host.fronts.published import PUBLISHED
from gpujit.host.fronts.tour import MAX_JOBS, TourSearch
from gpujit.host.problem import COST_LIMIT
from gpujit.host.search.auto.search import every_sequence
from gpujit.host.search.auto.single.iterated import IteratedSearch
from gpujit.host.search.rules import atcs, by_target_times
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.launching.threads import in_parallel
from gpujit.kernels.moves import Moves

STINT = 500_000  # work after which a walker reports its sequences: about 3 ms
STINTS = 10  # in a task
# What the threads take in turn.
TASKS = ("cheap", "priced") * 5 + ("cheap", "tour")


def _find_feasible(search: ParetoSearch) -> None:
    """Give the archive a first member, if the budget allows."""
    problem = search.problem
    start = by_target_times(problem)
    if not search.archive.members:
        search.offer(search.archive, start[None])
    if not search.archive.members and search.running():
        walker = IteratedSearch(problem, search.engine.soft_machine, start, search.rng)
        while not search.archive.members and search.running():
            search.tick(walker.run())
            search.offer(search.archive, walker.best[None])


class _Rounds:
    def __init__(self, search: ParetoSearch) -> None:
        self.search, self.problem, self.machine = search, search.problem, search.engine.soft_machine
        cheapest = search.archive.rows()[-1]
        self.cheap = IteratedSearch(self.problem, self.machine, cheapest, search.rng)
        self.walkers = [IteratedSearch(self.problem, self.machine, cheapest, search.rng) for _ in range(search.threads)]
        tours = self.problem.has_setups and self.problem.size <= MAX_JOBS
        self.tour = TourSearch(self.problem, cheapest, search.rng) if tours else None
        self.visited = {kind: set[int]() for kind in (N2, N1, N3, N4)}

    def _aim(self, walker: IteratedSearch) -> None:
        """Start a walker at a random place on the front, with about the front's slope there as the price."""
        rng, archive = self.search.rng, self.search.archive
        makespans, scores, owners = archive.corners()
        # Half of the aims are spread by makespan and half by cost, so that both ends get their share.
        along = makespans if rng.random() < 0.5 else -scores
        k = min(len(along) - 1, int(np.searchsorted(along, rng.uniform(along[0], along[-1]))))
        reach = 1 + int(rng.integers(1 + len(along) // 8))
        left, right = max(0, k - reach), min(len(along) - 1, k + reach)
        slope = (scores[left] - scores[right]) / max(1, makespans[right] - makespans[left])
        if left == 0 and rng.random() < 0.5:
            k, slope = 0, max(slope, scores[0] / self.problem.horizon, 1) * 30 ** rng.random()
        price = int(min(slope * np.exp(rng.normal(0, 0.3)), COST_LIMIT // (4 * self.problem.horizon)))
        walker.machine = self.machine._replace(end_cost=self.machine.end_cost + price)
        walker.restart(archive.members[int(owners[k])])

    def _work(self, worker: IteratedSearch | TourSearch) -> tuple[list[Array], int]:
        if isinstance(worker, TourSearch):
            return [worker.run(STINT) for _ in range(STINTS)], 0
        found, moves = [], 0
        for _ in range(STINTS):
            moves += worker.run(STINT)
            found += [worker.best, worker.current]
        return found, moves

    def priced_round(self, number: int) -> None:
        workers: list[IteratedSearch | TourSearch] = []
        for k, walker in enumerate(self.walkers):
            own = {"cheap": self.cheap, "tour": self.tour}.get(TASKS[(number * len(self.walkers) + k) % len(TASKS)])
            if own is None or own in workers:
                self._aim(own := walker)
            workers.append(own)
        results = in_parallel(lambda k: self._work(workers[k]), len(workers))
        self.search.offer(self.search.archive, np.array([row for rows, _ in results for row in rows]))
        self.search.tick(sum(moves for _, moves in results))

    def local_round(self, moves_left: int) -> None:
        """Explore neighbourhoods of random members that have not had them, the cheapest kind first."""
        search, archive = self.search, self.search.archive
        for kind, visited in self.visited.items():
            moves = Moves(kind.block, min(search.limited(kind, 0).limit, 2 * kind.limit))
            each = self.problem.size * moves.limit * 2
            while (
                moves_left > 0
                and search.running()
                and (waiting := [key for key in archive.members if key not in visited])
            ):
                keys = search.rng.permutation(waiting)[: 1 + 30_000 // each].tolist()
                visited.update(keys)
                search.explore(archive, np.array([archive.members[key] for key in keys]), moves)
                moves_left -= each * len(keys)


def auto(search: ParetoSearch) -> None:
    search.offer(search.archive, atcs(search.problem)[None])
    rounds, number = _Rounds(search), 0
    while search.running():
        rounds.priced_round(number)
        # Local search is wasted on members that are about to be replaced, so its share grows.
        rounds.local_round(int(150_000 * search.spent**2) * (number % 2))
        number += 1


METHODS = {"auto": auto, **PUBLISHED}


def search_front(search: ParetoSearch, method: str) -> None:
    """Search for the front.

    With few sequences, `auto` tries them all, and so does any method when there is only one.
    """
    rows = every_sequence(search.problem)
    if rows is not None and (method == "auto" or len(rows) == 1):
        search.archive.offer(rows)
        search.tick(len(rows))
        search.stop_reason = "optimal"
        return
    _find_feasible(search)
    if search.running():
        METHODS[method](search)
