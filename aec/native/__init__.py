"""The small language that the stages are written in, and the loader of their machine code.

Kernels, named state, spans and vectors are declared here in plain Python. `compiler/` gives them
their meaning, at build time. Nothing else imports Numba or llvmlite.
"""

from aec.native.kernels import UInt32, entry, inlined, kernel
from aec.native.spans import Indices, Samples, shared, span_at, zeros
from aec.native.state import State

__all__ = ["Indices", "Samples", "State", "UInt32", "entry", "inlined", "kernel", "shared", "span_at", "zeros"]
