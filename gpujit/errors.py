"""What gpujit raises and warns about."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the place and the cause."""


class InputWarning(UserWarning):
    """Input that was read, but perhaps not as its author meant."""


def show(value: object) -> str:
    """Write a value as a message quotes it."""
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge number"
    text = f'"{value}"' if isinstance(value, str) else str(value)
    return text if len(text) <= 80 else text[:77] + "..."


def some(values: Iterable[object], most: int = 10) -> str:
    """Return the first few of a list, and how many more there are."""
    listed = list(map(str, values))
    return ", ".join(listed[:most]) + f" and {len(listed) - most} more" * (len(listed) > most)


def suggest(word: object, known: Iterable[str]) -> str:
    """Return a sentence that names the nearest known word, or else some of them."""
    known = list(known)
    nearest = difflib.get_close_matches(str(word), known[:1000], n=1, cutoff=0.5)
    if nearest:
        return f'Did you mean "{nearest[0]}"?'
    return f"Known: {', '.join(known[:20])}{', ...' if len(known) > 20 else ''}."


def check_choice(name: str, value: object, known: Iterable[str]) -> None:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"There is no {name} {show(value)}. {suggest(value, known)}")
