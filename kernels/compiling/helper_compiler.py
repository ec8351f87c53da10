"""Compiles helpers for the CPU only as far as their callers need.

Left to itself, Numba optimises each helper together with all that it calls, and makes machine code of that, though
nothing runs but the copy in an entry point. It also starts again for each kind of caller. Without both, a first solve
takes half the time.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Unfinished(JITCodeLibrary):
    """Code that can be linked into a caller's, but not run."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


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
