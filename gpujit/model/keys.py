"""The keys of an instance's dictionary. Reading, writing, rounding and the format's version all go by these tables."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from gpujit.errors import show
from gpujit.model import UNLIMITED, Amounts, Due, Needs, Periods, Predecessor
from gpujit.model.fields import Fields, as_tuple, is_list
from gpujit.model.hours import parse_hours
from gpujit.model.limits import MAX_COUNT, MAX_UNITS

Data = dict[str, Any]
Change = Callable[[float], float]


class Key(NamedTuple):
    """`read` checks a value on its own. `rounded` moves the times in it up or down, whichever keeps the true rule."""

    read: Callable[[Fields, str, Any], Any]
    default: Any = None  # which is not written
    version: int = 1  # the first of the format to have it
    rounded: Callable[[Any, Change, Change], Any] | None = None


def _as_given(fields: Fields, key: str, value: Any) -> Any:
    return value


def _amount(fields: Fields, key: str, value: Any) -> float:
    return fields.as_number(key, value, 0)


def _from_one(fields: Fields, key: str, value: Any) -> float:
    return fields.as_number(key, value, 1)


def _positive(fields: Fields, key: str, value: Any) -> float:
    if not (number := fields.as_number(key, value, 0)):
        fields.refuse(key, value, "It must be more than 0.")
    return number


def _whole(fields: Fields, key: str, value: Any, least: int = 1, most: int = MAX_UNITS) -> int:
    if not isinstance(count := fields.as_number(key, value, least), int) or count > most:
        fields.refuse(key, count, f"It must be a whole number from {least} to {most:,}.")
    return count


def _count(fields: Fields, key: str, value: Any) -> int | str:
    if isinstance(value, str) and value != UNLIMITED:
        fields.refuse(key, value, f'It must be a number, or "{UNLIMITED}".')
    return value if isinstance(value, str) else _whole(fields, key, value, 1, MAX_COUNT)


def _needs(fields: Fields, key: str, value: Any) -> Needs:
    if not isinstance(value, Mapping):
        fields.refuse(key, value, 'They must be like {"Jig 4": 1, "welding": 2}.')
    pairs = (
        (fields.as_name(key, name), _whole(fields, f"a need for {show(name)} of", n, 0)) for name, n in value.items()
    )
    return tuple(sorted(pair for pair in pairs if pair[1]))


def _amounts(fields: Fields, key: str, value: Any) -> Amounts:
    if not isinstance(value, Mapping):
        fields.refuse(key, value, 'They must be like {"steel": 40}.')
    pairs = ((fields.as_name(key, name), _amount(fields, f"{key} of {show(name)}", n)) for name, n in value.items())
    return tuple(sorted(pair for pair in pairs if pair[1]))


def _deliveries(fields: Fields, key: str, value: Any) -> tuple[tuple[float, float], ...]:
    pairs = (fields.as_list("the delivery", pair, 2) for pair in fields.as_list(key, value))
    return tuple((fields.as_time("a delivery at", time), _amount(fields, "a delivery of", n)) for time, n in pairs)


def _skills(fields: Fields, key: str, value: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(fields.as_name("the skill", name) for name in fields.as_list(key, value)))


def _names(fields: Fields, key: str, value: Any) -> tuple[str, ...]:
    return tuple(fields.as_name("family", name) for name in fields.as_list(key, value))


def _one_or_each(read: Callable[[Fields, str, Any], Any]) -> Callable[[Fields, str, Any], Any]:
    """Read one value, or one for each choice of machine."""

    def read_all(fields: Fields, key: str, value: Any) -> Any:
        if type(value) in (str, int, float) or not is_list(value):
            return read(fields, key, value)
        return tuple(read(fields, key, each) for each in value)

    return read_all


def _window(fields: Fields, key: str, value: Any) -> tuple[float, float]:
    if not is_list(value):
        return (time := fields.as_time(key, value)), time
    opens, closes = (fields.as_time(key, end) for end in fields.as_list(key, value, 2))
    if opens > closes:
        fields.refuse(key, " to ".join(map(str, value)), "A window cannot close before it opens.")
    return opens, closes


def _steps(fields: Fields, key: str, value: Any) -> tuple[tuple[float, float], ...]:
    steps = (fields.as_list("the tardiness step", step, 2) for step in fields.as_list(key, value))
    return tuple(
        (fields.as_time("a step's time", time), _amount(fields, "a step's rate", rate)) for time, rate in steps
    )


def _periods(fields: Fields, key: str, value: Any) -> Periods:
    periods = []
    for entry in fields.as_list(key, value):
        begin, end = (fields.as_time(key, time) for time in fields.as_list(f"the {key} period", entry, 2))
        if begin >= end:
            fields.refuse(f"the {key} period", entry, "It must end after it begins; a date alone is its first moment.")
        periods.append((begin, end))
    return tuple(periods)


def _predecessor(fields: Fields, key: str, entry: Any) -> Predecessor:
    if not is_list(entry):
        return fields.as_name(key, entry)
    name, index = fields.as_list(key, entry, 2)
    return fields.as_name(key, name), fields.as_number(f"the index in {key}", index)  # type: ignore[return-value]


def _predecessors(fields: Fields, key: str, value: Any) -> tuple[Predecessor, ...]:
    return tuple(_predecessor(fields, key, entry) for entry in as_tuple(value))


def _each(value: Any, change: Change) -> Any:
    return [_each(each, change) for each in value] if isinstance(value, list | tuple) else change(value)


def _later(value: Any, up: Change, down: Change) -> Any:
    return _each(value, up)


def _sooner(value: Any, up: Change, down: Change) -> Any:
    return _each(value, down)


def _sooner_steps(steps: Any, up: Change, down: Change) -> Any:
    return list({down(time): rate for time, rate in steps}.items())


def _later_deliveries(deliveries: Any, up: Change, down: Change) -> Any:
    return [[up(time), amount] for time, amount in deliveries]


def _wider(periods: Any, up: Change, down: Change) -> Any:
    return [[down(begin), up(end)] for begin, end in periods]


def _narrower(periods: Any, up: Change, down: Change) -> Any:
    return [[up(begin), down(end)] for begin, end in periods if up(begin) < down(end)]


DUE_KEYS = {
    "due": Key(_window, rounded=_sooner),
    "earliness_cost": Key(_amount),
    "tardiness_cost": Key(_amount),
    "tardiness_steps": Key(_steps, (), rounded=_sooner_steps),
    "tardiness_exponent": Key(_from_one, 1),
    "late_fee": Key(_amount, 0, 5),
}
AMOUNT_KEYS = dict.fromkeys(("uses", "yields"), Key(_amounts, (), 5))
NEED_KEYS = dict.fromkeys(("needs", "setup_needs"), Key(_needs, (), 4))
OPERATION_KEYS = {
    "machine": Key(_one_or_each(Fields.as_name)),  # A list needs version 2.
    "duration": Key(_one_or_each(_amount), rounded=_later),
    "family": Key(Fields.as_name),
    **DUE_KEYS,
    "holding_cost": Key(_amount, 0),
    "fixed_start": Key(Fields.as_time, rounded=_later),
    "earliest_start": Key(Fields.as_time, rounded=_later),
    "planned_start": Key(Fields.as_time, rounded=_later),
    "stability_cost": Key(_amount),
    "setup_time": Key(_one_or_each(_amount), 0, 2, _later),
    "after": Key(_predecessors, (), 2),
    "min_wait": Key(_amount, 0, 2, _later),
    "max_wait": Key(_amount, None, 2, _sooner),
    "pausable": Key(Fields.as_truth, True, 2),
    "setup_begun": Key(Fields.as_truth, False, 2),
    **NEED_KEYS,
    "size": Key(_amount, 1, 4),
    "processing_cost": Key(_one_or_each(_amount), 0, 5),
    "transfer_lots": Key(_whole, 1, 5),
    **AMOUNT_KEYS,
}
JOB_KEYS = {
    "name": Key(Fields.as_name),
    "release": Key(Fields.as_time, 0, rounded=_later),
    "deadline": Key(Fields.as_time, rounded=_sooner),
    **DUE_KEYS,
    "flow_cost": Key(_amount, 0),
    "rejection_cost": Key(_amount, None, 5),
    "after": Key(_predecessors, (), 2),
    "operations": Key(Fields.as_list),
}
CALENDAR_KEYS = {
    "hours": Key(parse_hours, None, 2),
    "closed": Key(_periods, (), 2, _wider),
    "open": Key(_periods, (), 3, _narrower),
}
MACHINE_KEYS = {
    "name": Key(Fields.as_name),
    "families": Key(_names, ()),
    "setup": Key(_as_given, rounded=_later),
    "initial_setup": Key(_as_given, rounded=_later),
    "count": Key(_count, 1, 2),  # "unlimited" needs version 4.
    **CALENDAR_KEYS,
    **NEED_KEYS,
    "capacity": Key(_positive, None, 4),
    "setup_cost": Key(_amount, None, 4),
}
RESOURCE_KEYS = {"name": Key(Fields.as_name), "count": Key(_whole, 1), "skills": Key(_skills, ()), **CALENDAR_KEYS}
MATERIAL_KEYS = {
    "name": Key(Fields.as_name),
    "stock": Key(_amount, 0),
    "deliveries": Key(_deliveries, (), rounded=_later_deliveries),
}
LINK_KEYS = dict.fromkeys(("from", "to", "cost"), Key(Fields.as_list))
INSTANCE_KEYS = {
    "version": Key(_as_given),
    "calendar": Key(_as_given),
    **CALENDAR_KEYS,
    "now": Key(Fields.as_time, None, 2, _later),
    "makespan_cost": Key(_amount, 0),
    "idle_cost": Key(_amount, 0),
    "setup_cost": Key(_amount, 0, 4),
    "machines": Key(Fields.as_list),
    "resources": Key(Fields.as_list, (), 4),
    "materials": Key(Fields.as_list, (), 5),
    "jobs": Key(Fields.as_list),
    "links": Key(Fields.as_list, ()),
}
VERSION = max(key.version for keys in (INSTANCE_KEYS, MACHINE_KEYS, JOB_KEYS, OPERATION_KEYS) for key in keys.values())


def read(fields: Fields, keys: Mapping[str, Key]) -> Data:
    """Return the values that are given."""
    return {name: keys[name].read(fields, name, value) for name, value in fields.given.items() if value is not None}


def owners(data: Data) -> list[tuple[list[Data], dict[str, Key]]]:
    """Return the parts of an instance's own dictionary by kind, with their keys."""
    steps = [step for job in data["jobs"] for step in job["operations"]]
    listed = {"machines": MACHINE_KEYS, "resources": RESOURCE_KEYS, "materials": MATERIAL_KEYS, "jobs": JOB_KEYS}
    return [
        ([data], INSTANCE_KEYS),
        *((data.get(key, []), keys) for key, keys in listed.items()),
        (steps, OPERATION_KEYS),
    ]


def due_values(due: Due) -> Data:
    window = due.closes if due.opens == due.closes else (due.opens, due.closes)
    return {name: window if name == "due" else getattr(due, name) for name in DUE_KEYS}
