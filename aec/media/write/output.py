"""An output file that is being written, with the callbacks for its warnings and its progress."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from aec.common.progress import Phase


class Output(NamedTuple):
    partial: Path  # The temporary file that is being written.
    path: Path  # What it will be called.
    muxer: str
    warn: Callable[[str], None]
    finish: Phase  # The work after the last block.
    kept_tracks: list[int]  # The writer adds the input's number of each other audio track that it copies.
