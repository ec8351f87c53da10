"""What can be read: a path, several CSV files, an open file, or a table of pandas or Polars."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any, NamedTuple, Protocol, TypeAlias

from gpujit.errors import InputError, show
from gpujit.files.tables.frame_sheets import Frames, is_frame
from gpujit.files.tables.grid import Book, Texts, is_workbook
from gpujit.files.tables.workbook import Workbook
from gpujit.files.text import decode, read_bytes
from gpujit.model.limits import MAX_FILE_BYTES


class Frame(Protocol):
    @property
    def columns(self) -> Any: ...


FilePath: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = FilePath | IO[str] | IO[bytes] | Frame | Mapping[str, Frame] | list[FilePath]
Content: TypeAlias = str | Book  # text, or sheets


class Loaded(NamedTuple):
    content: Content
    name: str  # for messages


def path_text(path: FilePath) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not {show(path)}.")
    return os.fspath(path)


def _several(paths: list[str], name: str, encoding: str | None) -> Loaded:
    texts = {Path(path).stem: (decode(read_bytes(path), path, encoding), path) for path in paths}
    if len(texts) < len(paths):
        raise InputError(f"{name}: two have the same name. Each is a sheet, and needs a name of its own.")
    if not texts:
        raise InputError(f"{name}: cannot be read: it is a folder, and has no .csv files.")
    return Loaded(Texts(texts), name)


def content_of(source: Any, encoding: str | None = None) -> Loaded:
    if is_frame(source):
        return Loaded(Frames({"": source}, name := type(source).__name__), name)
    if isinstance(source, Mapping) and source and all(map(is_frame, source.values())):
        return Loaded(Frames(source, "the tables"), "the tables")
    if isinstance(source, list) and source:
        return _several([path_text(each) for each in source], "the files", encoding)
    if isinstance(source, str | os.PathLike) and os.path.isdir(source):
        files = sorted(str(each) for each in Path(source).iterdir() if each.suffix.lower() in (".csv", ".tsv"))
        return _several(files, path_text(source), encoding)
    if hasattr(source, "read"):
        name = source.name if isinstance(getattr(source, "name", None), str) else "the open file"
        try:
            data = source.read(MAX_FILE_BYTES + 1)
        except (OSError, ValueError) as error:
            raise InputError(f'{name}: cannot be read: {error}. If it is no text, open it with "rb".') from None
        if len(data) > MAX_FILE_BYTES:
            raise InputError(f"{name}: the file is larger than the limit of {MAX_FILE_BYTES >> 20} MB.")
        data, encoding = (data.encode(errors="replace"), "utf-8") if isinstance(data, str) else (bytes(data), encoding)
    else:
        data = read_bytes(name := path_text(source))
    return Loaded(Workbook(data, name) if is_workbook(data) else decode(data, name, encoding), name)
