"""The disk cache of compiled code, for both back ends.

Numba's own numbers its files in an index that it writes without a lock, trusts what it reads, passes over a folder that
is read-only, and misses edits to helpers in other files. Here a file is named after all that its code depends on,
appears whole or not at all, and is checked before it is used.
"""

import hashlib
import marshal
import os
import pickle
import re
import secrets
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

DIGEST_BYTES = 32


@cache
def _contents(module: str) -> tuple[bytes, set[str]]:
    """Return a module's source and the private modules that it imports at its top. Without source, its code serves."""
    loader: Any = sys.modules[module].__loader__
    if (source := getattr(loader, "get_source", lambda name: None)(module)) is not None:
        return source.encode(), set(re.findall(r"^from (gpujit\.(?:kernels|host)\.[\w.]+) import", source, re.M))
    if (code := getattr(loader, "get_code", lambda name: None)(module)) is None:
        raise ImportError(
            f"gpujit cannot tell its cached kernels apart, as neither source nor code of {module} is given."
        )
    return marshal.dumps(code, 2), {
        name for name in code.co_names if name.startswith(("gpujit.kernels.", "gpujit.host."))
    }


@cache
def fingerprint(module: str) -> str:
    """Return a hash of a module's source and of all the private modules that it imports at its top."""
    found, waiting = {module}, [module]
    while waiting:
        imported = _contents(waiting.pop())[1] & sys.modules.keys()
        waiting += imported - found
        found |= imported
    return hashlib.sha256(b"".join(_contents(name)[0] for name in sorted(found))).hexdigest()[:10]


def is_writable(folder: Path) -> bool:
    """Try to make one file there. On Windows, `tempfile` would try 2 ** 31 names in a folder that is protected."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (probe := folder / secrets.token_hex(8)).touch()
        probe.unlink()
    except OSError:
        return False
    return True


@cache
def folders() -> list[Path]:
    """Return the cache's folders.

    All are read, and the last is written to; the user's own stands in for a read-only one.
    """
    first = Path(numba.config.CACHE_DIR or Path(__file__).with_name("__pycache__")) / "gpujit"
    users = Path(AppDirs(appname="numba", appauthor=False).user_cache_dir) / "gpujit"
    return [first] if is_writable(first) else [first, users]


class DiskCache(ABC):
    """What a dispatcher of Numba's asks of its `_cache`. The function's qualified name has its fingerprint."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.name = function.__qualname__

    @abstractmethod
    def reduce(self, code: Any) -> bytes: ...

    @abstractmethod
    def rebuild(self, context: Any, state: Any) -> Any: ...

    @property
    def cache_path(self) -> str:
        return str(folders()[-1])

    def file_name(self, signature: Any, codegen: Any) -> str:
        settings = numba.__version__, sys.implementation.cache_tag, numba.config.BOUNDSCHECK, int(numba.config.OPT)
        key = str((tuple(map(str, signature)), codegen.magic_tuple(), settings))
        return f"{self.name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.nbc"

    def read(self, signature: Any, context: Any) -> bytes | None:
        """Return a file's content, or None if there is no such file or only a damaged one."""
        for folder in folders():
            with suppress(OSError):
                content = (folder / self.file_name(signature, context.codegen())).read_bytes()
                if hashlib.sha256(content[DIGEST_BYTES:]).digest() == content[:DIGEST_BYTES]:
                    return content[DIGEST_BYTES:]
        return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        content = self.read(signature, context)
        return content and self.rebuild(context, pickle.loads(content))

    def save_overload(self, signature: Any, code: Any) -> None:
        """Write compiled code to disk. Where that fails, the next process compiles for itself."""
        content, target = self.reduce(code), folders()[-1] / self.file_name(signature, code.codegen)
        staged = target.with_suffix(f".{secrets.token_hex(8)}")
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            staged.write_bytes(hashlib.sha256(content).digest() + content)
            os.replace(staged, target)
        except OSError:
            with suppress(OSError):
                staged.unlink()


class CpuCache(DiskCache):
    def reduce(self, code: Any) -> bytes:
        return dumps(code._reduce())

    def rebuild(self, context: Any, state: Any) -> Any:
        context.refresh()
        return CompileResult._rebuild(context, *state)
