"""What has changed since the last plan."""

from bisect import bisect_left
from collections import defaultdict
from typing import NamedTuple

from gpujit.instance import plant_of
from gpujit.model.numbers import exact, plain
from gpujit.model.plant import label
from gpujit.replanning.matching import old_placements
from gpujit.schedule import Schedule
from gpujit.views.outcomes import instance_of


class Change(NamedTuple):
    name: str
    shift: float
    machine: str | None  # if it is another
    is_reordered: bool  # on its machine, or by going to another


class Changes(NamedTuple):
    moved: list[Change]  # those that change an order first, and then the farthest
    added: int
    dropped: int


def _in_order(starts: list[tuple[float, int]]) -> set[int]:
    """Return the most operations that still follow each other, from (old start, number) in their new order."""
    lasts: list[tuple[float, int]] = []
    chains: list[tuple[int, object]] = []
    for each in starts:
        k = bisect_left(lasts, each)
        lasts[k : k + 1], chains[k : k + 1] = [each], [(each[1], chains[k - 1] if k else None)]
    kept, chain = set(), chains[-1]
    while chain:
        kept.add(chain[0])
        chain = chain[1]  # type: ignore[assignment]
    return kept


def changes_of(old: Schedule, new: Schedule) -> Changes:
    plant, known = plant_of(instance_of(new)), old_placements(instance_of(new), old)
    steps = {plant.number[step[:2]]: step for step in sorted(new.operations, key=lambda step: step.start)}
    stayed = defaultdict(list)
    for number, step in steps.items():
        if number in known and known[number].machine in (None, step.machine):
            stayed[step.machine].append((known[number].start, number))
    kept, moved = set().union(*map(_in_order, stayed.values())), []
    known = {number: step for number, step in known.items() if number in steps}
    for number, before in known.items():
        step = steps[number]
        shift, machine = plain(exact(step.start) - exact(before.start)), before.machine not in (None, step.machine)
        if shift or machine:
            moved.append(
                Change(label(*plant.steps[number]), shift, step.machine if machine else None, number not in kept)
            )
    moved.sort(key=lambda change: (not change.is_reordered, -abs(change.shift)))
    return Changes(moved, len(steps) - len(known), len(old.operations) - len(known))
