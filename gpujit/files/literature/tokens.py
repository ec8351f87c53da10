"""Reads the words of a benchmark file one by one, and knows the line of each."""

import math
import re
from bisect import bisect_right
from typing import NoReturn

from gpujit.errors import InputError, show


class Tokens:
    """The words of a file, and a position among them. `#` starts a comment."""

    def __init__(self, text: str, path: str) -> None:
        self.path = path
        self.words: list[str] = []
        self.widths: list[int] = []  # of the lines that have words
        self._firsts: list[int] = []
        self._lines: list[int] = []
        self.position = 0
        for number, line in enumerate(text.split("\n"), 1):
            if words := line.partition("#")[0].split():
                self._firsts.append(len(self.words))
                self._lines.append(number)
                self.widths.append(len(words))
                self.words += words

    @property
    def line(self) -> int:
        """Return the line of the word that was read last."""
        return self._lines[max(0, bisect_right(self._firsts, self.position - 1) - 1)] if self._lines else 1

    @property
    def at_line_start(self) -> bool:
        """Return whether the last word of a line has just been read."""
        row = bisect_right(self._firsts, self.position) - 1
        return self.position >= len(self.words) or self._firsts[row] == self.position

    def fail(self, complaint: str) -> NoReturn:
        raise InputError(f"{self.path}, line {self.line}: {complaint}")

    def peek(self) -> str:
        return self.words[self.position] if self.position < len(self.words) else ""

    def word(self, what: str) -> str:
        if self.position >= len(self.words):
            self.fail(f"the file ends where {what} should follow.")
        self.position += 1
        return self.words[self.position - 1]

    def number(self, what: str, least: float = -math.inf) -> float:
        word = self.word(what)
        if word.isascii() and word.isdigit() and len(word) < 30:
            return int(word)
        if not re.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?", word):
            self.fail(f"expected {what}, but found {show(word)}.")
        if float(word) < least:
            self.fail(f"{what} is {word}. It must be {least} or more.")
        return float(word)

    def whole(self, what: str, least: int, most: int) -> int:
        value = self.number(what)
        if not least <= value <= most or value != int(value):
            self.fail(f"{what} is {self.words[self.position - 1]}. It must be a whole number from {least} to {most}.")
        return int(value)

    def skip_to(self, *label: str) -> None:
        """Go on to just after these words."""
        for position in range(self.position, len(self.words)):
            if tuple(word.lower() for word in self.words[position : position + len(label)]) == label:
                self.position = position + len(label)
                return
        self.fail(f'the heading "{" ".join(label)}" should follow, but does not.')

    def expect(self, *label: str) -> None:
        for expected in label:
            if (word := self.word(f'"{" ".join(label)}"')).lower() != expected:
                self.fail(f'expected "{" ".join(label)}", but found {show(word)}.')

    def finish(self) -> None:
        if self.position < len(self.words):
            word = self.word("")
            self.fail(f"the instance is complete, but the file goes on with {show(word)}. Are the counts right?")
