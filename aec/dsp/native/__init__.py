"""The small language the stages are written in: kernels, named state, spans and vectors."""

from aec.dsp.native.compiling import callback, entry, inlined, kernel
from aec.dsp.native.spans import Indices, Samples, span_at, zeros
from aec.dsp.native.state import State

__all__ = ["Indices", "Samples", "State", "callback", "entry", "inlined", "kernel", "span_at", "zeros"]
