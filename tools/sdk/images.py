"""Turns a new engine into an image, from which C can make the same engine at any address.

Python's constructors design the filters and size the buffers, and C has no copy of them. So an image is made for each
preset, rate and number of channels. The kernels work on it just as they do on the engine that Python built.
"""

import ctypes
from collections.abc import Mapping
from itertools import product

import numpy as np
from numpy.typing import NDArray

from aec.common.audio import MAX_REF_CHANNELS
from aec.config.settings import Config
from aec.dsp.engine import Engine
from aec.errors import ConfigError
from aec.native import State

RATES = (8000, 16000, 24000, 32000, 44100, 48000)
ALIGNMENT = 64  # As `aec.native.zeros` aligns arrays.
POINTER_BYTES = 8  # A pointer's place in a state. WebAssembly uses the first four.


class Tables:
    """The constant bytes of all images: weights, filters, and the values that an engine starts with."""

    def __init__(self) -> None:
        self.content = bytearray()
        self._offsets: dict[bytes, int] = {}

    def add(self, table: bytes) -> int:
        """Return its offset. Equal tables are stored once."""
        if table not in self._offsets:
            self._offsets[table] = len(self.content)
            self.content += table + bytes(-len(table) % ALIGNMENT)
        return self._offsets[table]


class Image:
    """As `aec_image` in bindings/c/internal.h. The engine's own state is at offset 0."""

    def __init__(self, preset: str, engine: Engine, tables: Tables) -> None:
        self.preset, self.rate, self.channels = preset, engine.rate, engine.channels
        self.latency, self.has_suppressor = engine.latency, engine.suppresses
        self.size = 0
        self.copies: list[tuple[int, int, int]] = []  # At, from, size.
        self.pointers: list[tuple[int, int, bool]] = []  # At, to, and whether that is in the tables.
        self._tables = tables
        self._placed: dict[int, int] = {}  # By each state's address, since several states may point to one.
        self._place_state(engine)

    def _place_state(self, state: State) -> int:
        if state.address in self._placed:
            return self._placed[state.address]
        at = self._placed[state.address] = self._reserve(state.size_bytes)
        record = bytearray(ctypes.string_at(state.address, state.size_bytes))
        for name, field in state.fields.items():
            if (part := vars(state).get(name)) is not None:  # An array or a state, and not a number.
                record[field.offset : field.offset + POINTER_BYTES] = bytes(POINTER_BYTES)
                self.pointers.append((at + field.offset, *self._place(part)))
        self._copy(at, bytes(record))
        return at

    def _place(self, part: State | NDArray[np.generic]) -> tuple[int, bool]:
        """Return its offset, and whether that is in the tables."""
        if isinstance(part, State):
            return self._place_state(part), False
        if not part.flags.writeable:
            return self._tables.add(part.tobytes()), True
        at = self._reserve(part.nbytes)
        self._copy(at, part.tobytes())
        return at, False

    def _reserve(self, size: int) -> int:
        at = self.size
        self.size += size + -size % ALIGNMENT
        return at

    def _copy(self, at: int, content: bytes) -> None:
        """The memory starts as zeros, so those at the end are left out."""
        if content := content.rstrip(b"\0"):
            self.copies.append((at, self._tables.add(content), len(content)))


def make_images(configs: Mapping[str, Config]) -> tuple[list[Image], Tables]:
    images, tables = [], Tables()
    for name, rate, channels in product(configs, RATES, range(1, MAX_REF_CHANNELS + 1)):
        try:
            images.append(Image(name, Engine(configs[name], rate, channels), tables))
        except ConfigError as error:
            raise ConfigError(f"{name} must suit every rate from {RATES[0]} Hz up. {error}") from None
    return images, tables
