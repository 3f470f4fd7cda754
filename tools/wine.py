"""A Windows Python under Wine 10, kept in the user's cache. Debian 12's Wine 8 has no loopback."""

import shutil
import subprocess
import sys
from pathlib import Path

from tools import debian13
from tools.debian13 import CACHE

PYTHON_VERSION = "3.12"
PYTHON, PREFIX = CACHE / "windows-python", CACHE / "wine"
_SETTINGS = [
    "--unset=TMPDIR",  # Windows programs would take it for a path of their own.
    "--unset=PYTHONPATH",
    "LC_ALL=C.UTF-8",
    f"WINEPREFIX={PREFIX}",
    "WINEDEBUG=-all",
    "OPENBLAS_CORETYPE=Sandybridge",  # Under Wine, the newer kernels of NumPy's matrix product crash.
    # Wine's own C library lacks functions that NumPy needs. The other two it would offer to download.
    "WINEDLLOVERRIDES=ucrtbase=n,b;mscoree,mshtml=",
]


def install() -> None:
    debian13.install(["wine", "wine64", "libpulse0"])
    if not shutil.which("micromamba"):
        sys.exit("This needs micromamba, which fetches the Windows Python from conda-forge.")
    if not PYTHON.exists():
        unfinished = PYTHON.with_suffix(".unfinished")
        shutil.rmtree(unfinished, ignore_errors=True)
        create = ["micromamba", "create", "-q", "-y", "--platform=win-64", "-c", "conda-forge", "-p", str(unfinished)]
        subprocess.run([*create, f"python={PYTHON_VERSION}"], check=True)
        shutil.rmtree(unfinished / "lib", ignore_errors=True)  # To Windows it has the same name as Lib.
        unfinished.rename(PYTHON)
    if not PREFIX.exists():
        subprocess.run(command("wineboot", "--init"), cwd="/", check=True, capture_output=True)
        wait()


def install_wheel(wheel: Path, extra: str) -> None:
    """Install it with the dependencies whose markers name Windows, and what the tests need."""
    target = [f"--target={PYTHON / 'Lib/site-packages'}", f"--python={sys.executable}"]
    platform = ["--python-platform=x86_64-pc-windows-msvc", f"--python-version={PYTHON_VERSION}"]
    uv = [sys.executable, "-m", "uv", "pip", "install", "-q", "--reinstall-package=subband-aec"]
    subprocess.run([*uv, *target, *platform, f"{wheel}[{extra}]", "pip", "pytest-xdist"], check=True)


def command(*arguments: object) -> list[str]:
    """The command that runs a Windows program. Start it in a temporary folder."""
    return [*debian13.inside(CACHE), *_SETTINGS, "wine", *map(str, arguments)]


def python(*arguments: object) -> list[str]:
    return command(PYTHON / "python.exe", *arguments)


def wait() -> None:
    """Wait for Wine's server to end. While it runs, it gives every program the environment of the first."""
    subprocess.run([*debian13.inside(CACHE), *_SETTINGS, "wineserver", "--wait"], cwd="/", check=True)
