"""The six searches of Babu & Girish (2025), section 4.4. The archive has a member when they begin."""

from collections.abc import Callable
from functools import partial

from gpujit.host.fronts.archive import Archive
from gpujit.host.fronts.parts import N1, N2, N3, N4, N5, POPULATION, ParetoSearch

KINDS = (N1, N2, N3, N4)
DEPTH = 4
MOILS_DEPTH = 5


def _populate(search: ParetoSearch) -> None:
    for _ in range(POPULATION):
        if search.running():
            search.offer(search.archive, search.atcs_start()[None])


def movnd(search: ParetoSearch) -> None:
    """Algorithm 3: descend, and intensify when stuck."""
    _populate(search)
    visited = {kind: set[int]() for kind in (*KINDS, N5)}
    while search.running():
        search.descend(search.archive, visited)
        search.offer(search.archive, search.intensify(search.pick(search.archive), DEPTH))


def _iterated_vnd(search: ParetoSearch, escape: Callable[[ParetoSearch], Archive]) -> None:
    """Algorithm 5: descend, and go on from another front when stuck."""
    _populate(search)
    working = search.archive
    while search.running():
        search.descend(working, {kind: set() for kind in KINDS})
        working = escape(search)
        search.offer(search.archive, working.rows())


def _movns(search: ParetoSearch, intensify: bool) -> None:
    """Algorithms 8 and 9: the whole neighbourhood of a random neighbour of a member not yet visited."""
    _populate(search)
    archive, visited = search.archive, set[int]()
    while search.running():
        if visited >= archive.members.keys():
            visited.clear()
        waiting = [(rank, key) for rank, key in enumerate(archive.members) if key not in visited]
        rank, key = waiting[search.rng.integers(len(waiting))]
        visited.add(key)
        moves = search.limited(KINDS[search.rng.integers(len(KINDS))], rank)
        shaken = search.random_neighbour(archive.members[key], moves)[None]
        local = search.new_archive() if intensify else archive
        search.offer(local, shaken)
        search.explore(local, shaken, moves)
        if intensify and local.members:
            search.offer(archive, local.rows())
            search.offer(archive, search.intensify(search.pick(local), DEPTH))


def moils(search: ParetoSearch) -> None:
    """Algorithm 10: one random insertion, then intensification at a depth that cycles, for as long as that gains."""
    _populate(search)
    archive, depth = search.archive, MOILS_DEPTH
    search.offer(archive, search.intensify(search.pick(archive), depth))
    while search.running():
        sequence, improved = search.pick(archive), True
        while improved and search.running():
            sequence, depth = search.random_neighbour(sequence, N2), depth % MOILS_DEPTH + 1
            improved = search.offer(archive, search.intensify(sequence, depth))


PUBLISHED: dict[str, Callable[[ParetoSearch], None]] = {
    "movnd": movnd,
    "moivnd": partial(_iterated_vnd, escape=ParetoSearch.perturb),
    "movnd-pr": partial(_iterated_vnd, escape=ParetoSearch.relink),
    "movns": partial(_movns, intensify=False),
    "movns-i": partial(_movns, intensify=True),
    "moils": moils,
}
