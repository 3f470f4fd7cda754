"""Tells Numba what a declared primitive means."""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

Emit = Callable[[Any, Any, Any, Any], Any]  # (context, builder, signature, arguments) -> the result's value


def implements(primitive: Callable[..., Any], result: Any = types.none, *parameters: Any) -> Callable[[Emit], Emit]:
    """Arguments are converted to the `parameters`. Where there are none, they keep their own types."""

    class Typing(AbstractTemplate):
        key = primitive

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return result(*(parameters or map(types.unliteral, arguments)))

    def register(emit: Emit) -> Emit:
        infer_global(primitive, types.Function(Typing))
        lower_builtin(primitive, types.VarArg(types.Any))(emit)
        return emit

    return register
