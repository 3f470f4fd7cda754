"""Primitives: operations that kernels use, and that the compiler turns into instructions."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def primitive(declaration: Function) -> Function:
    """Declare an operation by its signature and docstring. Its code is in `compiler/`, in the file of the same name."""

    @wraps(declaration)
    def refuse(*args: Any) -> Any:
        raise TypeError(f"{declaration.__name__} exists only in compiled code. Reach it from Python through an @entry.")

    return cast(Function, refuse)
