"""The one place where files become bytes and bytes become text or JSON."""

import codecs
import json
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gpujit.errors import InputError, InputWarning, show
from gpujit.model.limits import MAX_FILE_BYTES, MAX_JSON_CONTAINERS, MAX_JSON_DEPTH

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: str) -> bytes:
    try:
        with Path(path).open("rb") as file:
            too_large = Path(path).stat().st_size > MAX_FILE_BYTES
            chunks: list[bytes] = []
            while not too_large and (chunk := file.read(1 << 24)):
                chunks.append(chunk)
                too_large = sum(map(len, chunks)) > MAX_FILE_BYTES
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}.") from None
    if too_large:
        raise InputError(f"{path}: the file is larger than the limit of {MAX_FILE_BYTES >> 20} MB.")
    return b"".join(chunks)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    if head.count(0) * 4 > len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def decode(data: bytes, path: str, encoding: str | None = None) -> str:
    """Return text with Unix line ends. What is no Unicode is read as Windows-1252, with a warning."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old Excel file, or one with a password. Save it as plain .xlsx or .csv.")
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding {show(encoding)}. Try utf-8, cp1252 or cp1250.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if encoding:
            raise InputError(f"{path}, line {line}: this is not {encoding} text. Name the right --encoding.") from None
        text = data.decode("cp1252", errors="replace")
        if "\ufffd" in text:
            raise InputError(
                f"{path}, line {line}: this is neither Unicode nor Windows-1252. Name its --encoding."
            ) from None
        word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
        advice = f"If {show(word and word[0])} is wrong, name the --encoding."
        message = f"{path}, line {line}: not UTF-8, so read as Windows-1252. {advice}"
        warnings.warn(message, InputWarning, stacklevel=2)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{path}: this is no text file. gpujit reads JSON, CSV, XLSX and benchmark formats.")
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty.")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _check_shape(text: str, path: str) -> None:
    """Refuse JSON that would overflow the stack or fill the memory, before it is parsed."""
    marks = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = marks.translate(None, bytes(set(range(256)) - set(b'[]{}"'))).replace(b'""', b"")
    if len(marks) > 2 * MAX_JSON_CONTAINERS:
        raise InputError(f"{path}: the file has more than the limit of {MAX_JSON_CONTAINERS:,} lists and objects.")
    brackets = np.frombuffer(b"".join(marks.split(b'"')[::2]), np.uint8)
    if np.cumsum(np.where(np.isin(brackets, list(b"[{")), 1, -1), dtype=np.int32).max(initial=0) > MAX_JSON_DEPTH:
        raise InputError(f"{path}: the file is nested deeper than the limit of {MAX_JSON_DEPTH} levels.")


def parse_json(text: str, path: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        result = dict(pairs)
        if len(result) < len(pairs):
            key, value = next(pair for pair in pairs if result.pop(pair[0], pairs) is pairs)
            raise InputError(f"{path}: an object has the key {show(key)} twice, the second time as {show(value)}.")
        return result

    _check_shape(text, path)
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        near = text[error.pos : error.pos + 20].split("\n")[0]
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: bad JSON at {show(near)}: {error.msg}."
        ) from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{path}: a number has thousands of digits, and would overflow.") from None
