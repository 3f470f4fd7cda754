"""Finds the machine code for this processor and this source. It tries, in order:

1. The library in `lib/`, which a wheel brings. A checkout that hides an installed copy may use that copy's.
2. In a checkout, building that library.
3. With the extra `compiler`, the same code loaded by llvmlite, which needs no linker and no loader.
"""

import hashlib
import importlib.util
import logging
import os
import sys
import tempfile
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path

from aec.errors import AecError
from aec.native import sources
from aec.native.builds import Build, Form, LinkError, renew
from aec.native.library import Library, open_shared
from aec.native.targets import choose_cpu, host

FOLDER = Path(__file__).resolve().with_name("lib")
IS_CHECKOUT = sources.PACKAGE.with_name("hatch_build.py").exists()
FAILURE = "failure.txt"  # A file in FOLDER, in place of libraries: why the install could not build them.
NO_BUILD_TOOLS = "no_build_tools.txt"  # The same, on a system with no build tools: what to do instead.
COMPILER_PACKAGES = ("numba", "llvmlite")
REMEDY = (
    "Install subband-aec with the extra `compiler`, which runs the same code without a library: "
    "`pip install '.[compiler]'` in a clone, `pip install 'NAME.whl[compiler]'`, "
    "or `pip install 'subband-aec[compiler] @ git+URL'`."
)

_loading = threading.RLock()  # A signal handler may make a canceller while its own thread is making one.
_log = logging.getLogger("aec")


def load(outside_file: Path | None = None) -> Library:
    """The package's entries, or those of another file. Raises `AecError` if there is no way to run them."""
    with _loading:
        return _load(outside_file)


def wanted_build(outside_file: Path | None = None) -> Build:
    checks_bounds = os.environ.get("AEC_CHECK_BOUNDS", "") not in ("", "0")
    return Build(host(), choose_cpu(), checks_bounds=checks_bounds, outside_file=outside_file)


def rebuild(build: Build, folder: Path = FOLDER) -> Path:
    """Compile, and put the result in place of any from older source."""
    _log.warning("Compiling the kernels for this processor. This takes under a minute, once.")
    renew([build], folder)
    return folder / build.file_name


@cache
def _load(outside_file: Path | None) -> Library:
    build = wanted_build(outside_file)
    path = _find(build)
    try:
        return open_shared(path, build.checks_bounds)
    except OSError as error:
        problem = _explain(build, path, error)
    if getattr(sys, "frozen", False) or not all(map(importlib.util.find_spec, COMPILER_PACKAGES)):
        if (FOLDER / NO_BUILD_TOOLS).exists():
            raise AecError((FOLDER / NO_BUILD_TOOLS).read_text("utf-8"))
        raise AecError(problem if IS_CHECKOUT and not path.exists() else f"{problem} {REMEDY}")
    unlinked = build._replace(form=Form.IN_PROCESS)
    code = _read_object(_cache_folder() / unlinked.file_name)
    if code is None and _can_link(build):
        try:
            return open_shared(rebuild(build), build.checks_bounds)
        except (OSError, LinkError) as error:
            problem = f"No library could be made and loaded ({error})."
    if code is None:
        _log.warning("%s llvmlite will run the kernels instead.", problem)
        code = _make_object(unlinked)
    from aec.native.compiler.in_process import load_object

    return Library(load_object(code, build.cpu), build.checks_bounds)


def _find(build: Build) -> Path:
    """Where the library is, or else where it belongs."""
    own = FOLDER / build.file_name
    if not sources.files():  # An application that was bundled as bytecode has no source to outdate its library.
        return next(FOLDER.glob(f"{build.stem}-*"), own)
    # In a clone's root, Python imports the clone, not what was installed from it. The name shows whether they match.
    roots = filter(os.path.isabs, sys.path) if IS_CHECKOUT else ()
    installed = [root / own.relative_to(sources.PACKAGE.parent) for root in map(Path, roots)]
    return next(filter(os.path.exists, [own, *installed]), own)


def _explain(build: Build, path: Path, error: OSError) -> str:
    if not isinstance(error, FileNotFoundError) or path.exists():
        return f"The system cannot load subband-aec's machine code ({error})."
    if IS_CHECKOUT:
        return (
            f"Python imported the clone in {sources.PACKAGE.parent}, which has no machine code for its source. "
            "Run `pip install -e .` there, or start Python elsewhere to use an installed copy."
        )
    if any(FOLDER.glob(f"{build.stem}-*")):
        return "The source of subband-aec has changed since its machine code was built."
    with suppress(OSError):
        cause = (FOLDER / FAILURE).read_text("utf-8")
        return f"subband-aec's machine code could not be built when it was installed ({cause})."
    kind = "bounds-checked machine code" if build.checks_bounds else "machine code"
    return f"subband-aec was installed without {kind} for {build.platform.name}."


def _can_link(build: Build) -> bool:
    """Only a checkout is written to: an installed package belongs to its installer."""
    return IS_CHECKOUT and bool(build.platform.zig_target and importlib.util.find_spec("ziglang"))


def _cache_folder() -> Path:
    import platformdirs

    return platformdirs.user_cache_path("subband-aec")


def _read_object(path: Path) -> bytes | None:
    """A cached object file, or None if it is missing or damaged. LLVM would crash on a damaged one."""
    with suppress(OSError):
        code = path.read_bytes()
        if hashlib.sha256(code[32:]).digest() == code[:32]:
            return code[32:]
    return None


def _make_object(build: Build) -> bytes:
    try:
        with tempfile.TemporaryDirectory() as scratch:
            code = rebuild(build, Path(scratch)).read_bytes()
    except OSError as error:
        raise AecError(f"The kernels could not be compiled ({error}). Set TMPDIR to a writable folder.") from None
    except AecError as error:  # The Numba that was found may be another package's, of a release that is not supported.
        raise AecError(f"{error}\n{REMEDY}") from None
    folder = _cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / build.file_name).write_bytes(hashlib.sha256(code).digest() + code)
    except OSError:
        _log.warning("Cannot write to %s, so every start compiles anew. Make that folder writable.", folder)
    return code
