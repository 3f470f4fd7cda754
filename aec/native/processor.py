"""Processor facilities that Python has no word for."""

from aec.native.primitives import primitive


@primitive
def flush_denormals() -> int:
    """Treat denormals as zero on this thread, and return the mode to restore.

    Decaying state reaches them in every silence, and x86 is many times slower on them.
    """


@primitive
def restore_denormals(mode: int) -> None:
    """Undo `flush_denormals`."""


@primitive
def fence() -> None:
    """Other threads see what came before this ahead of what comes after."""


@primitive
def call_address(address: int, arguments: tuple[int, ...]) -> int:
    """Call the C function at `address` with a tuple of integers. The result counts only if it returns 64 bits."""
