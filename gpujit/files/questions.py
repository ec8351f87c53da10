"""Finds all that is open about a workbook, by reading it again with each question's first answer."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from gpujit.errors import InputError
from gpujit.files.tables.mapping import Proposal, Question, Words

MOST_QUESTIONS = 20
BY_NAME = {"--column": "columns", "--sheet-is": "sheet_is", "--column-unit": "column_units"}


def with_answer(options: dict[str, Any], words: Words) -> dict[str, Any]:
    """Return the options of `read` with those of a command line."""
    options, rest = dict(options), list(words)
    while rest:
        name = BY_NAME.get(flag := rest.pop(0)) or flag[2:].replace("-", "_")
        value: Any = True if name == "round_the_clock" else rest.pop(0)
        if name == "columns":
            key, _, header = value.partition("=")
            known = options.get(name, {}).get(key, [])
            value = {**options.get(name, {}), key: [*(known if isinstance(known, list | tuple) else [known]), header]}
        elif flag in BY_NAME:
            value = {**options.get(name, {}), **dict([value.rsplit("=", 1)])}
        elif name == "ignore":
            value = [*options.get(name, ()), value]
        options[name] = value
    return options


def open_questions(
    error: InputError, options: dict[str, Any], proposal: Proposal, read: Callable[[dict[str, Any], Proposal], object]
) -> tuple[list[Question], Proposal]:
    """Return a refusal with those that lie behind it, and the proposal of the reading that came furthest."""
    questions = [error if isinstance(error, Question) else Question(str(error))]
    with warnings.catch_warnings(action="ignore"), suppress(InputError):  # Others may come of a wrong answer.
        while len(questions) < MOST_QUESTIONS and ((last := questions[-1]).options or last.cell):
            options = with_answer(options, last.options[0]) if last.options else options
            proposal = Proposal(
                skipped=proposal.skipped | ({last.cell.address} if last.cell and not last.options else set())
            )
            try:
                read(options, proposal)
                break
            except Question as question:
                if str(question) in map(str, questions):
                    break
                questions.append(question)
    return questions, proposal
