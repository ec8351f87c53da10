"""gpujit inspect"""

import os
import re
import shlex
from collections.abc import Iterator
from contextlib import suppress

import click

from gpujit.cli import display, options
from gpujit.cli.options_file import MAPPING, ReadingCommand, target
from gpujit.cli.runtime import say
from gpujit.errors import InputError
from gpujit.files.reading import Opened, opened
from gpujit.files.tables.cells import name_in
from gpujit.files.tables.mapping import Column, Proposal, Question, TableOptions, Words
from gpujit.files.tables.roles import ORDERS, ROLES
from gpujit.files.tables.sheet import Headers, sheet_of
from gpujit.files.text import decode, read_bytes
from gpujit.files.writing import write_atomically

BEGIN, END = "# From here, `gpujit inspect` writes. To change a line, edit it.", "# Up to here."


def _survey(file: Opened) -> tuple[Proposal, list[Question]]:
    proposal, questions = Proposal(), list[Question]()
    try:
        for line in file.read(proposal)[1].account:
            say(line)
    except InputError as error:
        questions, proposal = file.questions(error, proposal)
    for title in (title for title in proposal.roles if title not in proposal.columns):
        with suppress(InputError):
            if not isinstance(file.content, str):
                headers = Headers(ORDERS, TableOptions(), title)
                proposal.columns[title] = sheet_of(file.content.grid(title), headers).header
        for column in proposal.columns.setdefault(title, []):
            column.key, column.is_ignored = None, True
    return proposal, questions


def _pairs(words: Words) -> list[tuple[str, str]]:
    return [(flag, value) for flag, value in zip(words[::2], [*words[1::2], ""], strict=False)]


class Survey:
    def __init__(self, file: Opened) -> None:
        self.proposal, self.questions = _survey(file)
        named = [pair for each in self.questions for words in each.options for pair in _pairs(words)]
        self._open = {value.partition("=")[2] if flag == "--column" else value for flag, value in named}
        self._open |= {value.rpartition("=")[0] for flag, value in named if flag in ("--sheet-is", "--column-unit")}

    def sheets(self) -> Iterator[tuple[str, str, list[Column]]]:
        for title, role in self.proposal.roles.items():
            yield title, role, [each for each in self.proposal.columns[title] if each or each.samples]

    def key(self, column: Column) -> str | None:
        is_used = column.address not in self._open and self.proposal.roles[column.sheet] != "none"
        return column.key if is_used and column.key != "note" else None

    def lines(self) -> Iterator[str]:
        """Yield the options that fix the mapping. What is open, or rests on that, is a comment."""
        for question in self.questions:
            yield from ("", f"# Open: {' '.join(str(question).split())}")
            yield from ("# " + " ".join(words) for words in question.options)
        is_settled = self.proposal.is_whole and self._open.isdisjoint(self.proposal.roles)
        for title, role, columns in self.sheets():
            yield from ("", f"{'# ' * (not is_settled)}--sheet-is {title}={role}")
            for column in (column for column in columns if column.address not in self._open):
                is_kept = ROLES[role] is ORDERS and role != "none" and not column.is_ignored
                keys = [self.key(column) or ("note" if is_kept else None), *filter(None, [column.second])]
                is_fixed = is_settled and role != "none" and bool(column.key or column.samples)
                is_fixed = is_fixed and not (role == "changeovers" and not any(each.key for each in columns))
                lines = [" ".join(column.option(key)) for key in keys]
                if self.key(column) and (unit := column.says.unit or column.says.measure):
                    lines.append(f"--column-unit {column.address}={unit}")
                yield from ("# " * (not is_fixed) + line for line in lines)


def _other_lines(path: str) -> list[str]:
    """Return an options file's lines without those of an earlier mapping."""
    data = read_bytes(path) if os.path.exists(path) and os.path.getsize(path) else b""
    kept, is_inside = list[str](), False
    for line in decode(data, path).splitlines() if data.strip() else ():
        is_inside |= line == BEGIN
        is_ours = is_inside and (not line or line.startswith(("# --", "# Open: ", BEGIN, END)))
        parts = [] if line.lstrip().startswith("#") else re.split(r"\s+(?=--[a-z])", line.strip())
        pairs = (re.split(r"\s*[\s=:]\s*|$", part, maxsplit=1) for part in parts)
        others = [
            part
            for part, (name, value) in zip(parts, pairs, strict=True)
            if (flag := f"--{name.lstrip('-').replace('_', '-')}") not in MAPPING or not target(flag, value)[1]
        ]
        kept += [] if is_ours else [line] if others == parts else others
        is_inside &= line != END
    return kept


@click.command(cls=ReadingCommand)
@click.argument("file")
@click.option("--output", "-o", metavar="FILE.options", help="Write the mapping, and keep that file's other lines.")
@options.as_json
@options.reading
def inspect(file: str, output: str | None, as_json: bool, reader: options.Reader) -> None:
    """Show what each sheet and column of a table is taken for, and all that is open."""
    if output and not output.endswith(".options"):
        raise InputError(f"{output}: the name must end in .options. Beside its workbook, such a file is read with it.")
    survey = Survey(opened(file, **reader.options))
    if output:
        write_atomically(output, "\n".join([*_other_lines(output), BEGIN, *survey.lines(), END, ""]).encode())
    if as_json:
        sheets = [
            {"title": title, "role": role, "columns": [{"header": c.label, "key": survey.key(c)} for c in columns]}
            for title, role, columns in survey.sheets()
        ]
        questions = [{"text": str(each), "options": list(map(list, each.options))} for each in survey.questions]
        display.print_json({"sheets": sheets, "questions": questions})
        return
    for title, role, columns in survey.sheets():
        display.line(f"{title}: {'not used' if role == 'none' else role}", bold=True)
        rows = (
            (c.label, key or "-", key and (c.says.unit or c.says.measure) or "", ", ".join(map(name_in, c.samples)))
            for c, key in zip(columns, map(survey.key, columns), strict=True)
        )
        display.table(("Column", "Key", "Unit", "Cells"), rows, 200, is_text=True)
    for number, question in enumerate(survey.questions, 1):
        display.line(f"Question {number}: {question}", bold=True)
        for words in question.options:
            display.line(f"  {shlex.join(words)}")
    if not survey.questions:
        display.line("Nothing is open.")
