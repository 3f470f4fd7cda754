"""Which files the machine code is made from.

A library has their fingerprint in its name, so one that was built from other source is never found.
"""

import hashlib
from collections.abc import Iterable
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
ENTRY_MODULES = (
    "aec.dsp.engine",
    "aec.dsp.control.retune",
    "aec.dsp.control.revision",
    "aec.dsp.control.deviation",
    "aec.dsp.control.figures",
    "aec.dsp.control.hints",
    "aec.clocks.reader",
    "aec.live.realtime.callbacks",
    "aec.live.backends.pulse.pipe_kernels",
    "aec.live.backends.pipewire.source_kernels",
    "aec.live.backends.pulse.stream_kernels",
    "aec.live.backends.windows.loopback_kernels",
    "aec.live.backends.macos.tap_kernels",
)
_PATTERNS = (
    "native/**/*.py",
    "dsp/**/*.py",
    "clocks/ring.py",
    "clocks/reader.py",
    "live/realtime/*.py",
    "live/backends/*/*_kernels.py",
    "config/settings.py",
)


def files() -> list[Path]:
    """The kernels, the compiler, and all that a kernel may take a constant from."""
    found = (path for pattern in _PATTERNS for path in PACKAGE.glob(pattern))
    kept = (path for path in found if not path.name.startswith("."))  # Not an editor's files.
    return sorted(kept, key=Path.as_posix)


def fingerprint(paths: Iterable[Path], base: str = "") -> str:
    digest = hashlib.sha256(base.encode())
    for path in paths:
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]


# Taken as the stages are imported: the code must fit the states in this process, whatever is edited later.
IMPORTED = fingerprint(files())
