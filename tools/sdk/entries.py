"""All that the C library calls in the engine. Only what these reach is compiled into it."""

from aec.dsp.control.figures import Figures, read_figures
from aec.dsp.engine import Engine, run_at
from aec.native import entry


@entry
def process(engine: Engine, mic: int, ref: int, out: int, frames: int) -> float:
    """Take addresses, and return the voice's probability."""
    run_at(engine, mic, ref, out, frames)
    return engine.voice_probability


@entry
def figures(engine: Engine, result: Figures) -> None:
    read_figures(engine, result)
