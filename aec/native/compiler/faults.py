"""Finds the kernel that did not compile. Numba's own report buries its fault under those of all its callers."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FunctionType

from numba.core import event
from numba.core.errors import NumbaError

from aec.errors import AecError
from aec.native.kernels import KERNELS


class _Failures(event.Listener):
    def __init__(self) -> None:
        self.innermost_first: dict[FunctionType, BaseException] = {}

    def on_start(self, compiling: event.Event) -> None:
        pass

    def on_end(self, compiling: event.Event) -> None:
        function = compiling.data["dispatcher"].py_func
        if error := sys.exception():
            self.innermost_first.setdefault(function, error)
        else:  # Numba tries a call with several types, and one that works is enough.
            self.innermost_first.pop(function, None)


@contextmanager
def naming_the_faulty_kernel() -> Iterator[None]:
    failures = _Failures()
    try:
        with event.install_listener("numba:compile", failures):
            yield
    except NumbaError as outermost:
        kernels = {declared.function for declared in KERNELS.values()}
        for function, error in failures.innermost_first.items():
            if function in kernels:
                code = function.__code__
                raise AecError(f"{code.co_filename}, line {code.co_firstlineno}, in {code.co_name}: {error}") from None
        raise AecError(str(outermost)) from None
