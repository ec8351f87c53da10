"""Compiles helpers for the CPU only as far as their callers need.

Left to itself, Numba optimises each helper together with all that it calls, and makes machine code of that, though
nothing runs but the copy in an entry point. It also starts again for each kind of caller. Without both, a first solve
takes half the time.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.types.functions import BaseFunction


class _Unfinished(JITCodeLibrary):
    """Code that can be linked into a caller's, but not run. What it calls is linked into the entry point, once."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Finished(JITCodeLibrary):
    """The code of an entry point."""

    def finalize(self) -> None:
        seen = set()
        for library in self._linking_libraries:
            if isinstance(library, _Unfinished) and library not in seen:
                seen.add(library)
                self._linking_libraries += library._linking_libraries
        super().finalize()


class EntryCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Finished(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


@contextmanager
def remembering_calls() -> Iterator[None]:
    """Within this context, Numba works out what an operator or a call means only once for the same types."""
    resolve, known = BaseFunction.get_call_type, {}

    def remembered(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        if (key := (function, context, *arguments, *dict(keywords).items())) not in known:
            known[key] = resolve(function, context, arguments, keywords)
        return known[key]

    BaseFunction.get_call_type = remembered
    try:
        yield
    finally:
        BaseFunction.get_call_type = resolve


_done: dict[Any, Any] = {}
# Passes for what no helper has: closures, comprehensions, `with`, expressions on arrays and the like.
_NEEDLESS = "WithLifting", "InlineClosureLikes", "InlineInlinables", "FindLiterallyCalls", "NopythonRewrites"


class HelperCompiler(Compiler):
    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [entry for entry in pipeline.passes if entry[0].__name__ not in _NEEDLESS]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        key = function, self.state.args, self.state.flags.get_mangle_string()
        if key not in _done:
            self.state.library = _Unfinished(self.state.targetctx.codegen(), function.__qualname__)
            _done[key] = super().compile_extra(function)
        return _done[key]._replace(metadata={"timers": {}})  # Each dispatcher notes its own times there.
