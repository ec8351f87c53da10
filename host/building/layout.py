"""Lays a problem out for the builder, with time running forwards or backwards."""

from typing import Any

import numpy as np

from gpujit.host.building import tables as rows
from gpujit.host.building.profiles import FAR, Level, Profile, Profiles
from gpujit.host.building.tables import NONE, Building, Shop
from gpujit.host.problem import Problem, integers
from gpujit.host.sharing import Pool, Sharing, only_unlimited
from gpujit.kernels.compiling.jit import Array
from gpujit.kernels.compiling.references import refer, table
from gpujit.kernels.shop.lanes.open_time import interval_table

WORD_BITS = 62


def _fields(pools: list[Pool]) -> Array:
    """Return by pool its profile, the lowest bit of its field, and its guard bit."""
    found, profile, bit = [], 0, 0
    for pool in pools:
        width = pool.units.bit_length()
        if bit + width >= WORD_BITS:
            profile, bit = profile + 1, 0
        found.append((profile, 1 << bit, 1 << (bit + width)))
        bit += width + 1
    return integers(found).reshape(-1, 3).T


class Layout:
    """What all builders of a problem share. Backwards, time counts from the horizon, and setups need nobody."""

    def __init__(self, problem: Problem, *, backwards: bool = False) -> None:
        self.problem, self.backwards, machines = problem, backwards, len(problem.setups)
        self.sharing = sharing = problem.sharing or only_unlimited(problem.machine, np.zeros(machines, bool))
        self.profile_of, self.lowest_bit, self.guard_bit = _fields(sharing.pools)
        self.calendars = self._calendars()
        hours, intervals = table(rows.Hours, len(self.calendars) or machines), None
        if self.calendars:
            intervals, hours.first_interval, hours.last_interval = interval_table(self.calendars, FAR, np.int64)
        self.uses, first_use = self._uses(sharing)
        self.first_material = len(set(self.profile_of.tolist()))  # among the profiles
        (operations, parts), (modes, setups) = self._operations(), self._modes(sharing)
        self.shop = refer(
            Shop(
                size=problem.size,
                machine_count=machines,
                horizon=problem.horizon,
                mean_duration=problem.mean_duration,
                lot_grid=problem.lots.grid if problem.lots else 0,
                has_materials=bool(problem.stocks),
                has_plain_trains=len(problem.limited) > 0 and not (self.calendars or problem.lots),
                operations=operations,
                parts=parts,
                choices=problem.choices[0],
                modes=modes,
                machines=_filled(rows.Machine, sharing.capacity, sharing.is_unlimited, sharing.load_needs),
                setups=setups,
                duties=_filled(rows.Duty, *sharing.duties[:2], sharing.duties.setup_needs * (not backwards)),
                oven_duties=len(sharing.duties.together),
                together=sharing.duties.together.ravel(),
                hours=hours,
                intervals=intervals,
                first_use=first_use,
                amounts=self._amounts(operations),
            )
        )
        self.profiles, self.there = self._profiles(sharing)
        _, users, uses = sharing.shares(problem.machine)
        setters, setup_uses = sharing.uses.of(sharing.duties.setup_needs[sharing.duty])
        self.pool_bits = np.zeros_like(
            problem.machine
        )  # by mode: one for each pool and material that it has, as far as they go
        np.bitwise_or.at(
            self.pool_bits, np.append(users, setters), 1 << np.append(uses.pool, setup_uses.pool) % WORD_BITS
        )
        if stocks := problem.stocks:
            bits = np.zeros(problem.size, np.int64)
            np.bitwise_or.at(bits, stocks.operation, 1 << (len(sharing.pools) + stocks.material) % WORD_BITS)
            self.pool_bits |= bits[problem.operation]

    def _calendars(self) -> list[Array]:
        stretches, horizon = self.problem.calendars.stretches if self.problem.calendars else [], self.problem.horizon
        if not self.backwards:
            return stretches
        distinct = {id(spans): spans for spans in stretches}
        mirrored = {
            key: horizon - spans[spans[:, 0] < horizon].clip(0, horizon)[::-1, ::-1] for key, spans in distinct.items()
        }
        closed = {key: np.vstack([spans, [horizon + 1, FAR]]) for key, spans in mirrored.items()}
        return [closed[id(spans)] for spans in stretches]

    def _operations(self) -> tuple[Any, Array]:
        problem, size, own = self.problem, self.problem.size, table(rows.Operation, self.problem.size)
        parts, wholes = integers(problem.after).reshape(-1, 2).T[:: -1 if self.backwards else 1]
        before = problem.job_after if self.backwards else problem.job_before
        waiting = before if self.backwards else np.arange(size)
        own.before = np.where(before < 0, size + len(problem.setups), before)
        own.wait = problem.min_wait[waiting] * (before >= 0)
        own.max_wait = np.where(before < 0, FAR, problem.max_wait[waiting].clip(0, FAR))
        # Each step reaches to the end of its train, by its longest modes and waits.
        longest = np.maximum.reduceat(problem.duration[problem.choices[0]], problem.choices[1][:-1])
        is_tied = problem.max_wait < FAR
        lengths = np.cumsum((longest + problem.max_wait.clip(0, problem.horizon // size)) * is_tied)
        own.reach = lengths[np.flatnonzero(~np.append(is_tied[1:], False))][np.cumsum(~is_tied) - 1] - lengths
        own.release = 0 if self.backwards else problem.release
        order = np.argsort(wholes, kind="stable")
        own.first_part, own.last_part = (np.searchsorted(wholes[order], np.arange(size) + k) for k in (0, 1))
        own.first_choice, own.last_choice = problem.choices[1][:-1], problem.choices[1][1:]
        own.lots_given = own.lots_received = 1
        if (lots := problem.lots) and self.backwards:
            own.lots_given, own.lots_received = np.where(problem.job_before < 0, 1, lots.received), lots.given
            play = lots.early[waiting] - lots.rest[:size]  # A wait counts from the other end now.
            own.max_wait = np.where(own.max_wait < FAR, np.maximum(own.wait, own.max_wait + play), FAR)
        elif lots:
            own.lots_given, own.lots_received, own.lot_arrival = lots.given, lots.received, lots.arrival
        return own, parts[order]

    def _amounts(self, operations: Any) -> Any:
        """Return what operations use and yield. Backwards, an operation uses what it yields, and the reverse."""
        if not (stocks := self.problem.stocks):
            return table(rows.Amount, 1)
        firsts = np.searchsorted(stocks.operation, np.arange(self.problem.size + 1))
        operations.first_amount, operations.last_amount = firsts[:-1], firsts[1:]
        sides = (stocks.used, stocks.yielded)[:: -1 if self.backwards else 1]
        return _filled(rows.Amount, self.first_material + stocks.material, *sides)

    def _modes(self, sharing: Sharing) -> tuple[Any, Array]:
        problem, count = self.problem, len(self.problem.machine)
        widths = integers([len(matrix) for matrix in problem.setups])
        modes, firsts = table(rows.Mode, count + len(widths)), np.cumsum(widths**2) - widths**2
        modes.machine = machine = np.append(problem.machine, np.arange(len(widths)))
        family = np.append(problem.family, widths - 1)
        modes.row, modes.column = (firsts[machine] + family * widths[machine], family)[:: -1 if self.backwards else 1]
        own = modes[:count]
        own["teardown" if self.backwards else "own_setup"] = problem.own_setup
        own.duration, own.setup_from = problem.duration, sharing.setup_from * (not self.backwards)
        own.needs, own.duty, own.bulk, own.group = sharing.needs, sharing.duty, sharing.size, sharing.group
        own.is_rigid = ~problem.calendars.pausable[problem.operation] if problem.calendars else 0
        flat = [matrix.ravel() for matrix in problem.setups]
        return modes, np.concatenate(flat) if len(flat) > 1 else flat[0]

    def _uses(self, sharing: Sharing) -> tuple[Any, Array]:
        """Return a row for each list of needs and each profile, and then spare rows; and where each list's begin."""
        given, count = sharing.uses, len(set(self.profile_of.tolist()))
        keys, row = np.unique(given.needs * count + self.profile_of[given.pool], return_inverse=True)
        uses = table(rows.Use, len(keys) + count + 1)
        needs, uses.profile[: len(keys)] = np.divmod(keys, count)
        np.add.at(uses.units, row, given.units * self.lowest_bit[given.pool])
        np.add.at(uses.kept, row, given.kept * self.lowest_bit[given.pool])
        return uses, np.searchsorted(needs, np.arange(needs.max(initial=0) + 2))

    def _supply(self, pools: list[Pool], numbers: Array) -> tuple[Array, Array]:
        """Return the times and the levels of one profile. From the horizon on, everyone is there."""
        horizon, own = self.problem.horizon, [pools[number] for number in numbers]
        times = np.unique(np.concatenate([pool.times for pool in own]))
        there = (pool.there[np.searchsorted(pool.times, times, "right") - 1] for pool in own)
        levels = sum(map(np.multiply, there, self.lowest_bit[numbers]), np.zeros_like(times))
        if self.backwards:
            times, levels = horizon - np.append(times[1:], horizon)[::-1], levels[::-1]
        most = integers([pool.units for pool in own]) @ self.lowest_bit[numbers]
        return np.append(times, [horizon, FAR]), np.append(levels, [most, most]) + self.guard_bit[numbers].sum()

    def _profiles(self, sharing: Sharing) -> tuple[Any, Any]:
        """Lay out the profiles.

        A profile has room for two levels for each use, and for each open stretch in which its uses may pause.
        """
        members = np.split(np.arange(len(sharing.pools)), np.flatnonzero(np.diff(self.profile_of)) + 1)
        supplies = [self._supply(sharing.pools, numbers) for numbers in members if len(numbers)]
        room = [
            2 + 6 * self.problem.size + 2 * sum({id(spans): len(spans) for spans in self.calendars}.values())
        ] * len(supplies)
        if (
            stocks := self.problem.stocks
        ):  # Backwards, all that is left at the end is there from the start; see `delay`.
            known = (each[:, -1:] * [[0], [1]] if self.backwards else each for each in stocks.supplies)
            supplies += [(np.append(times, FAR), np.append(levels, levels[-1])) for times, levels in known]
            room += (4 + 2 * np.bincount(stocks.material)).tolist()
        profiles, lengths = table(Profile, len(supplies) + 1), integers([len(times) for times, _ in supplies])
        there = _filled(Level, *np.hstack([np.zeros((2, 0), np.int64), *supplies]))
        profiles.at_there[1:], profiles.most[:-1] = np.cumsum(lengths), [levels[-1] for _, levels in supplies]
        np.add.at(profiles.guards, self.profile_of, self.guard_bit)
        profiles.first = profiles.at_used = np.cumsum([0, *room])
        profiles.last = profiles.first + 1
        return profiles, there

    def building(self, *, fills_gaps: bool) -> Building:
        """Return a builder of its own, with nothing placed."""
        size, machines, profiles = self.problem.size, len(self.problem.setups), self.profiles.copy()
        placed, used = table(rows.Placed, size + machines + 1), table(Level, profiles.last[-1] + 1)
        used.time[profiles.last] = placed.end[:size] = placed.first_lot_end[:size] = FAR
        beginnings = placed[size:-1]
        beginnings.mode, beginnings.after = len(self.problem.machine) + np.arange(machines), NONE
        beginnings.end = self.sharing.free * (not self.backwards)
        return refer(
            Building(
                shop=self.shop,
                fills_gaps=fills_gaps,
                entries=table(rows.Entry, size + 1),
                placed=placed,
                stack=np.zeros(size, np.int64),
                count=table(rows.Count, 1),
                near=size + np.arange(machines),
                interval=np.zeros(len(self.shop.hours), np.int64),
                uses=self.uses.copy(),
                first_sum=int(self.shop.first_use[-1]),
                profiles=Profiles(profiles, used, self.there.copy() if self.backwards else self.there),
            )
        )


def _filled(row: type, *columns: Array) -> Any:
    filled = table(row, len(columns[0]))
    for name, column in zip(row.__annotations__, columns, strict=True):
        filled[name] = column
    return filled
