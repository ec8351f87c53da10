"""The cost-makespan front."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, overload

import numpy as np

from gpujit.aliases import OneOrMany, Time
from gpujit.errors import InputError
from gpujit.host.fronts.archive import Archive
from gpujit.instance import Instance
from gpujit.kernels.compiling.jit import Array
from gpujit.model.fields import Fields
from gpujit.model.numbers import Exact, exact, plain
from gpujit.packing.packed import Packed
from gpujit.packing.terms import NOTHING
from gpujit.schedule import Schedule
from gpujit.views.frames import front_frame
from gpujit.views.notebook import front_html

if TYPE_CHECKING:
    import pandas
    import polars

VERSION = 1
Point = tuple[Exact, Exact]  # makespan and cost


class Segment(NamedTuple):
    """A straight piece of a front, by rising makespan. A point has the same values at both ends."""

    makespan: tuple[float, float]
    cost: tuple[float, float]
    sequence: tuple[int, ...]


@dataclass(frozen=True)
class Front:
    """The least cost found for each makespan: `segments` by rising makespan. Between them, waiting saves nothing."""

    segments: tuple[Segment, ...]
    instance: Instance | None = field(default=None, compare=False)
    stop_reason: str | None = field(default=None, compare=False)
    backend: str | None = field(default=None, compare=False)

    @classmethod
    def from_sequences(cls, instance: Instance, sequences: OneOrMany) -> "Front":
        """Return the front of these sequences' curves, the same in any order.

        It merges fronts: pass all their `sequences`.
        """
        packed = Packed(instance, "cpu")
        archive = Archive(packed.single_engine.machine)
        archive.offer(np.unique(packed.future_rows(sequences), axis=0))
        return cls(segments_of(archive, packed), instance)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], instance: Instance | None = None) -> "Front":
        """Make a front from the JSON format. Only `schedule_at` needs the instance."""
        return parse_front(data, instance, "")

    def to_dict(self) -> dict[str, Any]:
        return {
            "version": VERSION,
            "segments": [{key: list(value) for key, value in s._asdict().items()} for s in self.segments],
        }

    @property
    def sequences(self) -> list[list[int]]:
        """Return each sequence that has a piece, once."""
        return [list(sequence) for sequence in dict.fromkeys(segment.sequence for segment in self.segments)]

    def _locate(self, makespan: Any) -> tuple[Segment | None, float]:
        """Return the segment of the best schedule that ends by then, and when that schedule ends."""
        if makespan != math.inf:
            calendar = self.instance.calendar if self.instance else None
            makespan = Fields({}, lambda: "The question", (), calendar).as_time("the makespan", makespan)
        k = bisect_right(self.segments, makespan, key=lambda segment: segment.makespan[0])
        return (self.segments[k - 1], min(makespan, self.segments[k - 1].makespan[1])) if k else (None, makespan)

    def cost_at(self, makespan: Time) -> float:
        """Return the cost of the best schedule that ends by `makespan`; `inf` if none does."""
        segment, end = self._locate(makespan)
        if segment is None:
            return math.inf
        (left, right), (high, low) = map(exact, segment.makespan), map(exact, segment.cost)
        return plain(low if left == right else low + Fraction(high - low) * (right - exact(end)) / (right - left))

    def schedule_at(self, makespan: Time) -> Schedule | None:
        """Return the best schedule that ends by `makespan`; None if none does."""
        segment, end = self._locate(makespan)
        if segment is None:
            return None
        if self.instance is None:
            raise InputError("This front does not know its instance. Read it with gpujit.read_front(path, instance).")
        packed = Packed(self.instance, "cpu")
        sequence, problem = packed.to_come(packed.row(segment.sequence)[None])[0], packed.problem
        starts = packed.single_engine.timing(sequence)[1].tolist()
        # The best timing under a bound is the free one, pushed left as far as the bound demands.
        limit, family = packed.ticks(end), -1
        for job in sequence[::-1].tolist():
            limit -= problem.duration.item(job) + problem.setups[0].item(problem.family[job], family)
            starts[job] = min(limit, starts[job])
            limit = starts[job] - problem.own_setup.item(job)
            family = problem.family[job]
        return packed.schedule(sequence, starts)

    def __repr__(self) -> str:
        return f"<Front: {len(self.segments)} segments>"

    def _repr_html_(self) -> str:
        return front_html(self.segments, self.instance.calendar if self.instance else None)

    @overload
    def to_frame(self, library: Literal["pandas"] = ...) -> "pandas.DataFrame": ...
    @overload
    def to_frame(self, library: Literal["polars"]) -> "polars.DataFrame": ...

    def to_frame(self, library: Literal["pandas", "polars"] = "pandas") -> "pandas.DataFrame | polars.DataFrame":
        """Return a row for each segment, as in a written table."""
        return front_frame(self.segments, library)


def in_clock_time(packed: Packed, left: Point, right: Point, sequence: Array) -> list[tuple[Point, Point]]:
    """Return a straight piece in the user's units. It is cut where the shop is closed, since no cost changes there."""
    scale, shop = packed.scale.time * packed.scale.weight, packed.plant.shop
    takes_time = packed.problem.duration[sequence[-1]] > 0  # Otherwise it ends at an opening, not at a closing.
    begin, end = packed.clock(left[0], ending=takes_time), packed.clock(right[0], ending=takes_time)
    if packed.numbers[0] == NOTHING:
        begin = end = max(run.end for run in packed.history.runs.values())

    def point(time: Exact) -> Point:
        share = Fraction(packed.ticks(time) - left[0]) / (right[0] - left[0] or 1)
        return time, (left[1] + share * (right[1] - left[1])) / scale

    spans = list(shop.stretches(begin, end))
    spans = [(begin, begin)] * (not spans or spans[0][0] > begin) + spans
    spans += [(end, end)] * (spans[-1][1] < end)
    if not takes_time:  # So the last moment before a closing is one step earlier.
        spans = [(a, b - Fraction(b < end, packed.scale.time)) for a, b in spans]
    return [(point(a), point(b)) for a, b in spans]


def segments_of(archive: Archive, packed: Packed) -> tuple[Segment, ...]:
    return tuple(
        Segment(
            (plain(a[0]), plain(b[0])),
            (plain(a[1] + exact(packed.scale.offset)), plain(b[1] + exact(packed.scale.offset))),
            tuple(packed.with_past(sequence).tolist()),
        )
        for left, right, sequence in (archive.front() if packed.history.feasible else ())
        for a, b in in_clock_time(packed, left, right, sequence)
    )


def parse_front(data: object, instance: Instance | None, prefix: str) -> Front:
    top = Fields(data, lambda: f"{prefix}the front", ("version", "segments"))
    top.check_version(VERSION)
    segments: list[Segment] = []
    for entry in top.as_list("segments", top.require("segments")):
        fields = Fields(entry, lambda: f"{prefix}segment {len(segments)}", Segment._fields)
        left, right, high, low = (
            fields.as_number(k, v) for k in ("makespan", "cost") for v in fields.as_list(k, fields.require(k), 2)
        )
        if not (segments[-1].makespan[1] if segments else 0) <= left <= right:
            fields.refuse("makespan", [left, right], "Segments must come by rising makespan.")
        sequence = [
            fields.as_number("sequence", number) for number in fields.as_list("sequence", fields.require("sequence"))
        ]
        if sorted(sequence) != list(range(len(instance.operations if instance else sequence))):
            fields.refuse("sequence", sequence, "It must have each operation's number once.")
        segments.append(Segment((left, right), (high, low), tuple(map(int, sequence))))
    return Front(tuple(segments), instance)
