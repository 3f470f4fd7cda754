"""Compiles kernels with Numba and caches the machine code between runs.

Numba's own cache looks only at the file of the function that it compiles, and misses edits to
its callees. So each version of the source gets a cache folder of its own.
"""

import contextlib
import hashlib
import inspect
import logging
import os
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import platformdirs
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# With Numba's runtime off, a kernel that would allocate fails to compile.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_DSP_FOLDER = Path(__file__).resolve().parents[1]
_compiling = threading.RLock()


def kernel(function: Function) -> Function:
    """Mark a function as callable from compiled code: no GIL, no lock, no allocation."""
    register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(function)
    return function


def inlined(function: Function) -> Function:
    """A kernel that is always compiled into its caller, where constant arguments then fold away."""
    register_jitable(no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)(function)
    return function


@cache
def entry(function: Callable[..., Any], signature: Any) -> Any:
    """Compile `function` for calls from Python. It runs without the GIL."""
    options = {"nogil": True, "error_model": "numpy"}
    return _build(function, lambda cached: numba.njit(signature, cache=cached, **options))


@cache
def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile `function` for calls from C. The result's `address` is the function pointer."""
    return _build(function, lambda cached: numba.cfunc(signature, cache=cached, **_OPTIONS))


def _build(function: Callable[..., Any], decorator: Callable[[bool], Any]) -> Any:
    folder = _cache_folder(Path(inspect.getfile(function)).resolve().parent)
    with _compiling, event.install_listener("numba:compile", _ANNOUNCER):
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            return decorator(_is_writable(folder))(function)
        finally:
            numba.config.CACHE_DIR = usual


@cache
def _cache_folder(source_folder: Path) -> Path:
    digest = hashlib.sha256(os.environ.get("NUMBA_BOUNDSCHECK", "").encode())
    for path in sorted({*_DSP_FOLDER.rglob("*.py"), *source_folder.glob("*.py")}):
        digest.update(path.read_bytes())
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("subband-aec")
    return Path(root, digest.hexdigest()[:16])


def _is_writable(folder: Path) -> bool:
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if os.access(folder, os.W_OK):
        return True
    logging.getLogger("aec").warning(
        "Cannot write to %s, so every run compiles anew. Set NUMBA_CACHE_DIR to a writable folder.",
        folder.parent,
    )
    return False


class _Announcer(event.Listener):
    """Explains the wait, once, when the cache has missed."""

    announced = False

    def on_start(self, _: Any) -> None:
        if not self.announced:
            self.announced = True
            logging.getLogger("aec").warning(
                "Compiling for this processor. This takes up to a minute; later runs start at once."
            )

    def on_end(self, _: Any) -> None:
        """Nothing to add."""


_ANNOUNCER = _Announcer()
