"""Weekly hours as people write them, and the week as it was understood."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

from gpujit.errors import InputError, show
from gpujit.model import Hours
from gpujit.model.hours import DAY, DAYS, days_in, outside, shift_in, weekly_seconds

HOUR = 3600
LATEST_NIGHT_END, LONGEST_NIGHT, LONGEST_BREAK = 9 * HOUR, 14 * HOUR, 2 * HOUR
Shifts = list[tuple[int, int]]  # in seconds from the midnight that begins their day
Week = dict[str, list[str]]  # the key `hours`
_CLOCK = r"(\d{1,2})(?:[:.h]?([0-5]\d)(?::([0-5]\d))?)? ?(?:h\b|uhr\b|([ap])\.?(?:m\.?|\b))?"
_TOKEN = re.compile(rf"(?P<shift>{_CLOCK} ?- ?{_CLOCK})|(?P<word>[a-z]+(?: ?- ?[a-z]+)?)\.?|[\s,;:&+/()|.]+", re.A)
_REWORDED = {
    r"[\u2012-\u2015\u2212~]|\s+(?:to|till|until|through|thru)\s+": "-",
    r"\b24 ?[/x\u00d7*] ?7\b|\balways( open)?\b|\bnon-?stop\b|\b(a?round the clock|continuous)\b": "daily 00:00-24:00",
    r"\b24 ?[/x] ?5\b": "mon-fri 00:00-24:00",
    r"\b24 ?[/x] ?6\b": "mon-sat 00:00-24:00",
    r"(?<![-\d:])(?<!- )\b24 ?(h|hrs?|hours)\b|\ball day\b": "00:00-24:00",
    r"\bnoon\b": "12pm",
    r"\bmidnight\b": "12am",
    r"\bm ?- ?f\b": "mon-fri",
    r"\bevery ?day\b": "daily",
    r"\b(mon|tues|wednes|thurs|fri|satur|sun)days\b": r"\1day",
    r"\b(and|from|on|only|with|an?)\b(?!\.m)": " ",
}


def _shifts(clocks: Sequence[Sequence[str | None]]) -> Shifts:
    """Make shifts from (hour, minute, second, a or p) for each beginning and end in turn.

    Where nothing shows a 24-hour clock, as in 8-12, 1-5, each time is the next that the clock's face shows.
    """
    is_face = not any(int(hour or 0) > 12 or str(hour)[0] == "0" for hour, *_ in clocks)
    times: list[int] = []
    for k, (hour, minute, second, half) in enumerate(clocks):
        hours = int(hour or 0) % 12 + 12 * (half == "p") if half else int(hour or 0)
        time, turn = HOUR * hours + 60 * int(minute or 0) + int(second or 0), DAY // 2 if is_face and not half else DAY
        if time > DAY or (half and int(hour or 0) > 12):
            raise ValueError(f"{hour} is no hour of the day.")
        if k % 2:
            time += turn * ((times[-1] - time) // turn + 1) * (time <= times[-1])
        elif is_face and times and not half and time < times[-1] <= time + turn:
            time += turn
        times.append(time)
    return _by_night([(begin, end) for begin, end in zip(times[::2], times[1::2], strict=True)])


def _by_night(shifts: Shifts) -> Shifts:
    """What follows a break in a night shift belongs to the night, and so to the day on which that began."""
    found, evening = list[tuple[int, int]](), 0
    for begin, end in shifts:
        goes_on = found and DAY - LONGEST_BREAK <= found[-1][1] <= begin + DAY <= found[-1][1] + LONGEST_BREAK
        if goes_on and end <= LATEST_NIGHT_END and end + DAY - evening <= LONGEST_NIGHT:
            begin, end = begin + DAY, end + DAY
        elif not found or begin > found[-1][1] + LONGEST_BREAK or begin < found[-1][0] or begin <= 17 * HOUR:
            evening = begin
        found.append((begin, end))
    return found


def _without(shifts: Shifts, breaks: Shifts) -> Shifts:
    for first, last in breaks:
        inside = (more for more in (0, DAY // 2, DAY) if any(a <= first + more and last + more <= b for a, b in shifts))
        if (more := next(inside, None)) is None:
            raise ValueError("A break must lie inside a shift.")
        pieces = (piece for a, b in shifts for piece in ((a, min(b, first + more)), (max(a, last + more), b)))
        shifts = [(a, b) for a, b in pieces if a < b]
    return shifts


def _groups(text: str) -> list[tuple[set[int], Shifts]]:
    """Return each run of days with its shifts. Times without days are for every day."""
    for pattern, plain in _REWORDED.items():
        text = re.sub(pattern, plain, text)
    groups: list[tuple[set[int], list[list[Sequence[str | None]]]]] = []
    days, place, is_break, is_new = set[int](), 0, False, True
    while place < len(text):
        if not (token := _TOKEN.match(text, place)):
            raise ValueError(f"{show(text[place:])} is no time from and to.")
        place, word = token.end(), token["word"]
        if word in ("break", "breaks", "lunch", "pause"):
            is_break = not re.match(r"\s*($|[;)])", text[place:])
            if not is_break and groups and len(groups[-1][1][0]) > 2 and not groups[-1][1][1]:
                groups[-1][1][1], groups[-1][1][0] = groups[-1][1][0][-2:], groups[-1][1][0][:-2]
        elif word in ("closed", "off") and days:
            groups.append((days, [[], []]))
            days, is_new = set(), True
        elif word:
            days |= set(days_in(word))
        elif token["shift"]:
            if days or not groups or (is_new and not is_break):
                groups.append((days or set(range(7)), [[], []]))
                is_break = is_break and not days
            groups[-1][1][is_break] += [token.groups()[1:5], token.groups()[5:9]]
            days, is_new = set(), False
        elif ";" in token[0]:
            is_new, is_break = True, False
    if days or not groups:
        raise ValueError("Each run of days needs its times after it.")
    return [(own, _without(_shifts(shifts), _shifts(breaks))) for own, (shifts, breaks) in groups]


def _replaces(shifts: Shifts, others: Shifts) -> bool:
    shared = sum(max(0, min(b, d) - max(a, c)) for a, b in shifts for c, d in others)
    return 2 * shared >= sum(end - begin for begin, end in shifts)


def _clock(seconds: int) -> str:
    return f"{seconds // HOUR:02}:{seconds // 60 % 60:02}" + f":{seconds % 60:02}" * bool(seconds % 60)


def _shift_text(begin: int, end: int) -> str:
    return f"{_clock(begin % DAY)}-{_clock(end % DAY or DAY)}"


def _day_names(days: Iterable[int]) -> str:
    runs = [[day for _, day in run] for _, run in groupby(enumerate(sorted(days)), lambda pair: pair[1] - pair[0])]
    names = ",".join("-".join(dict.fromkeys((DAYS[run[0]][:3], DAYS[run[-1]][:3]))) for run in runs)
    return "daily" if names == "mon-sun" else names


def _by_days(week: Sequence[Sequence[str]]) -> dict[str, list[str]]:
    kinds = dict.fromkeys(tuple(shifts) for shifts in week if shifts)
    return {_day_names(day for day in range(7) if tuple(week[day]) == kind): list(kind) for kind in kinds}


def hours_in(text: str) -> Week:
    """Return the key `hours`. Where a few days are given other times than a longer run of days, those replace them."""
    try:
        groups = _groups(text.lower())
    except ValueError as complaint:
        advice = 'Write them as "mon-fri 08:00-12:00,13:00-17:00".'
        raise InputError(f"The hours {show(text)} cannot be read: {complaint} {advice}") from None
    week: list[list[str]] = [[] for _ in DAYS]
    for days, shifts in groups:
        kept = days.difference(*(few for few, own in groups if few < days and _replaces(own, shifts)))
        for day, (begin, end) in ((day, shift) for day in kept for shift in shifts):
            for first, last in [(begin, end)] if end - begin < DAY or not begin else [(begin, DAY), (DAY, end)]:
                week[(day + first // DAY) % 7].append(_shift_text(first, last))
    return _by_days([sorted(set(shifts)) for shifts in week])


def _week_shifts(week: Mapping[str, Sequence[str] | str]) -> list[Shifts]:
    """Return the shifts of each weekday."""
    days: list[Shifts] = [[] for _ in DAYS]
    for text, times in week.items():
        for day in days_in(text):
            days[day] += map(shift_in, [times] if isinstance(times, str) else times)
    return days


def combined(weeks: Sequence[Week], breaks: Sequence[Week] = ()) -> Week:
    """Return the week that is open when any of these is, but for the breaks.

    A break goes by the day its shift begins.
    """
    if len(weeks) == 1 and not breaks:
        return weeks[0]
    texts: list[list[str]] = [[] for _ in DAYS]
    for day in range(7):
        shifts, gaps = ([each for week in own for each in _week_shifts(week)[day]] for own in (weeks, breaks))
        for begin, end in outside(shifts, tuple(gaps + [(a + DAY, b + DAY) for a, b in gaps])):
            for first, last in [(begin, end)] if end - begin < DAY or end == DAY else [(begin, DAY), (DAY, end)]:
                texts[(day + int(first) // DAY) % 7].append(_shift_text(int(first), int(last)))
    return _by_days([sorted(each) for each in texts])


def nights(hours: Mapping[str, Sequence[str] | str]) -> list[int]:
    """Return by weekday the seconds of its morning that belong to a shift which began the evening before."""
    week, found = _week_shifts(hours), []
    for day in range(7):
        end = max((end - DAY for begin, end in week[day - 1] if begin >= DAY // 2), default=-DAY)
        for begin, later in sorted(week[day]):
            end = later if end <= begin <= end + LONGEST_BREAK and later <= LATEST_NIGHT_END and (begin or end) else end
        found.append(max(end, 0))
    return found


def week_text(hours: Hours) -> str:
    total = sum(end - begin for begin, end in weekly_seconds(hours)) / HOUR
    days = "; ".join(
        f"{text} {', '.join(_shift_text(*shift_in(each)) for each in times)}" for text, times in hours if times
    )
    return f"{days} ({total:.4g} hours a week)"
