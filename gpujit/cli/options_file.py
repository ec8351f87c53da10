"""Options that are kept in a file beside the input: `shop.options` for `shop.xlsx`."""

import re
import shlex
from pathlib import Path
from typing import Any

import click

from gpujit.cli.runtime import say
from gpujit.errors import InputError, show, suggest
from gpujit.files.tables.columns import FURTHER
from gpujit.files.tables.headers import letters
from gpujit.files.text import decode, read_bytes

MAPPING = "--sheet-is", "--column", "--ignore", "--column-unit"
PATHS = "--setups", "--initial", "--output", "--front"  # They count from the file's folder.
BY_OWNER = "--hours", "--count", "--setups"  # On the command line, these replace the file's for that owner.


def _owner(value: str) -> str:
    return value.rpartition("=")[0].strip()


def target(flag: str, value: str) -> tuple[str, str, str]:
    """Return the key, the sheet and the header that an edit to the mapping names. Each may be empty."""
    left, _, right = value.partition("=")
    key, name = (left, right) if flag == "--column" else ("", value if flag == "--ignore" else value.rpartition("=")[0])
    sheet, _, header = (
        (name, "", "") if flag == "--sheet-is" else name.partition("!") if "!" in name else ("", "", name)
    )
    return key.strip(), sheet.strip(), letters(header)


def _is_replaced(flag: str, value: str, given: dict[str, Any]) -> bool:
    """Return whether the command line says otherwise of a line's column, of its key, or of its sheet."""
    key, sheet, header = target(flag, value)
    for own, text in ((name, each) for name in ("column", "ignore", "sheet_is") for each in _listed(given.get(name))):
        its_key, its_sheet, its_header = target(f"--{own.replace('_', '-')}", text)
        is_there = not (sheet and its_sheet) or sheet == its_sheet
        is_same = its_header == header != "" or (its_key == key != "" and key not in (*FURTHER, "needs"))
        if (is_there and is_same and flag != "--column-unit") or (own == "sheet_is" and its_sheet == sheet):
            return True
    return False


def _listed(typed: object) -> list[str]:
    return typed if isinstance(typed, list) else []


def _lines(path: Path) -> list[tuple[int, str, str]]:
    """Return rows of (line, flag, value). A line has one option, and its value needs no quotes."""
    found, data = [], read_bytes(str(path))
    for number, line in enumerate(decode(data, str(path)).split("\n") if data.strip() else (), 1):
        for part in re.split(r"\s+(?=--[a-z])", line.strip().rstrip("\\")) if not line.lstrip().startswith("#") else ():
            name, value = re.split(r"\s*[\s=:]\s*|$", part.strip(), maxsplit=1)
            value = value[1:-1] if re.fullmatch(r"([\"']).*\1", value) else value
            found += [
                (number, "--output" if name == "-o" else f"--{name.lstrip('-').replace('_', '-')}", value)
            ] * bool(name)
    return found


class ReadingCommand(click.Command):
    """What the command line gives wins. Options of other commands are passed over."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        given = self.make_parser(ctx).parse_args(list(args))[0]
        inputs = given.get("files") if isinstance(given.get("files"), tuple) else [given.get("file")]
        files = [
            Path(each).with_suffix(".options") for each in inputs or () if isinstance(each, str) and Path(each).name
        ]
        files = [path for path in files if path.is_file()]
        if files and len(set(inputs or ())) > 1:
            raise InputError(f"{files[0]}: options beside a file are for one input at a time. Solve each by itself.")
        return super().parse_args(ctx, (self._from_file(files[0], ctx, given) if files else []) + args)

    def _from_file(self, path: Path, ctx: click.Context, given: dict[str, object]) -> list[str]:
        commands = getattr(ctx.find_root().command, "commands", {}).values()
        known = {
            flag
            for each in commands
            if isinstance(each, ReadingCommand)
            for option in each.params
            for flag in option.opts
        }
        own = {flag: option for option in self.params if isinstance(option, click.Option) for flag in option.opts}
        taken, mapping = list[str](), list[str]()
        for number, flag, value in _lines(path):
            if flag not in known:
                raise InputError(f"{path}, line {number}: there is no option {show(flag)}. {suggest(flag, known)}")
            option, typed = own.get(flag), given.get(own[flag].name or "") if flag in own else None
            if option is None or (flag in ("--output", "--method", "--initial") and self.name != "solve"):
                continue
            if bool(value) == bool(option.is_flag):
                raise InputError(f"{path}, line {number}: {flag} {'takes no' if value else 'needs a'} value.")
            if isinstance(typed, list) and (
                flag == "--output" or (flag in BY_OWNER and _owner(value) in map(_owner, typed))
            ):
                continue
            if flag in MAPPING and (_is_replaced(flag, value, given) or target(flag, value)[1]):
                mapping += [] if _is_replaced(flag, value, given) else [flag, value]
                continue
            owner, sign, name = value.rpartition("=")
            taken += [flag] + [f"{owner}{sign}{path.parent / name.strip()}" if flag in PATHS else value] * bool(value)
        said = [shlex.join(taken)] * bool(taken) + [f"{len(mapping) // 2} on sheets and columns"] * bool(mapping)
        say(f"Options from {path}: {', and '.join(said) or 'none'}")
        return taken + mapping
