"""Which releases of the build tools have wheels for a Python, and so can be asked for.

An installer that finds no wheel tries to compile LLVM's bindings, fails, and ends the whole install. Environment
markers cannot prevent that: they know nothing of the C library or of free threading, and on Windows they name the
machine's processor, not Python's. Wheel tags say all of it.
"""

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

from packaging.tags import Tag

LINKER = "ziglang>=0.13,<0.18"  # It has wheels for every platform below, whatever the Python.


class Release(NamedTuple):
    """Releases of Numba and llvmlite, of which the newest has a wheel for each of these ABIs on each platform."""

    requirements: tuple[str, ...]
    abis: str
    platforms: str


# The compiler reaches into Numba, so only the releases that it was tried with are allowed.
# The first that fits is taken. Windows' ARM64 Python has some wheels too, but no library can be linked for it.
RELEASES = (
    Release(
        ("numba>=0.62,<0.69", "llvmlite>=0.45,<0.51"),
        "cp311 cp312 cp313 cp314 cp314t cp315",
        "manylinux_2_27_x86_64 manylinux_2_27_aarch64 macosx_12_0_arm64 win_amd64",
    ),
    Release(("numba>=0.62,<0.68", "llvmlite>=0.45,<0.50"), "cp311 cp312 cp313 cp314 cp314t", "manylinux_2_17_x86_64"),
    Release(("numba>=0.62,<0.63", "llvmlite>=0.45,<0.46"), "cp311 cp312 cp313", "macosx_12_0_x86_64"),
)

NO_BUILD_TOOLS = (
    "subband-aec has no machine code here: Numba, which compiles it, cannot do so for this Python on this system. "
    "Install it with a 64-bit CPython 3.11 to 3.15 on Linux with glibc, macOS 12 and up, or Windows. "
    "On an Intel Mac, take 3.13 or older, and on Windows for ARM, the x86-64 Python. "
    "On those systems, any Python can also use a wheel that was built elsewhere: see docs/building.md."
)


def tools_for(tags: Iterable[Tag]) -> list[str]:
    """The requirements for a Python that takes wheels with these tags. Empty if it cannot have the tools."""
    taken = {(tag.abi, tag.platform) for tag in tags}
    for release in RELEASES:
        if taken.intersection(product(release.abis.split(), release.platforms.split())):
            return [*release.requirements, LINKER]
    return []
