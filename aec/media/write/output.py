"""An output file that is being written, and whom to tell about it."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from aec.common.progress import Phase


class Output(NamedTuple):
    partial: Path  # What is written,
    path: Path  # and what it will be called.
    muxer: str
    warn: Callable[[str], None]
    finish: Phase  # The work after the last block.
    kept_tracks: list[int]  # Gains the input's number of each other audio track that is copied.
