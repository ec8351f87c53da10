"""Operations that are written in LLVM. Numba lowers them in place, and so compiles no function for them."""

import inspect
from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import lower_builtin, type_callable

Lowering = Callable[..., Any]  # of the context, the builder and the arguments' values


def primitive(name: Any, *kinds: Any) -> Callable[[Any], Any]:
    """Decorates what `name` means in compiled code, for arguments of these kinds, or of any.

    That is a function of the arguments' types. It returns the result's type and a `Lowering`, or None to decline.
    """

    def register(plan: Callable[..., tuple[Any, Lowering] | None]) -> Any:
        def result_type(*given: Any) -> Any:
            fits = all(isinstance(each, kind) for each, kind in zip(given, kinds, strict=False))
            planned = plan(*map(types.unliteral, given)) if fits else None
            return planned and planned[0]

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            planned = plan(*map(types.unliteral, signature.args))
            assert planned
            result = planned[1](context, builder, *values)
            return context.get_dummy_value() if result is None else result

        result_type.__signature__ = inspect.signature(plan)  # type: ignore[attr-defined]
        type_callable(name)(lambda _: result_type)
        lower_builtin(name, *(kinds or [types.VarArg(types.Any)]))(lower)
        return plan

    return register


def builtin(plan: Callable[..., tuple[Any, Lowering]]) -> Callable[..., Any]:
    """Do the same for a function that only compiled code calls, so that its plan is all there is of it."""

    def function(*_: Any) -> Any:
        raise TypeError(f"{plan.__name__} runs only in compiled code")

    primitive(function)(plan)
    function.__name__, function.__doc__ = plan.__name__, plan.__doc__
    return function


def resized(builder: Any, value: Any, kind: Any) -> Any:
    """Return a whole number or a truth value, as an LLVM integer of another width."""
    if value.type.width == kind.width:
        return value
    if value.type.width > kind.width:
        return builder.trunc(value, kind)
    return builder.zext(value, kind) if value.type.width == 1 else builder.sext(value, kind)
