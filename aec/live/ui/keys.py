"""Single key presses on a terminal."""

import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

# Arrows, function keys and Alt with a letter come as sequences that hold ordinary letters.
_SEQUENCE = re.compile(
    r"""\x1b+ \[\[ .                  # The Linux console's F1 to F5.
      | \x1b+ \[ (?!\[) [0-?]* [@-~$]  # ECMA-48's control sequence, and rxvt's that end in $.
      | \x1b+ O [0-9;]* [^0-9;]       # F1 to F4, and the keypad.
      | \x1b+ [^\[O\x1b]              # Alt with a key.
    """,
    re.VERBOSE | re.DOTALL,
)
_WINDOWS_PREFIXES = "\x00\xe0"  # On Windows, such a key sends one of these and then its scan code.


class KeyFilter:
    """Takes what a terminal sends, in pieces of any size, and gives the plain keys in it."""

    def __init__(self) -> None:
        self._unfinished = ""

    def feed(self, text: str) -> str:
        """Call it with "" when nothing has come. A sequence that is still unfinished then was the Escape key."""
        keys, escape, rest = _SEQUENCE.sub("", self._unfinished + text).partition("\x1b")
        self._unfinished = escape + rest if text else ""
        return keys


def windows_keys(waiting: Callable[[], object], read: Callable[[], str]) -> str:
    keys = ""
    while waiting():
        if (key := read()) in _WINDOWS_PREFIXES:
            read()
        else:
            keys += key
    return keys


@contextmanager
def keyboard() -> Iterator[Callable[[], str]]:
    """Yield a function that returns the plain keys pressed since its last call, without waiting."""
    if not sys.stdin or not sys.stdin.isatty():
        yield lambda: ""
    elif sys.platform == "win32":
        import msvcrt

        yield lambda: windows_keys(msvcrt.kbhit, msvcrt.getwch)
    else:
        import select
        import termios
        import tty

        stdin, keys = sys.stdin.fileno(), KeyFilter()

        def pressed() -> str:
            with suppress(OSError):
                if select.select([stdin], [], [], 0)[0]:
                    return keys.feed(os.read(stdin, 4096).decode(errors="replace"))
            return keys.feed("")

        with suppress(OSError):
            if os.tcgetpgrp(stdin) != os.getpgrp():  # A background job that touches the terminal is stopped.
                yield lambda: ""
                return
        before = termios.tcgetattr(stdin)
        tty.setcbreak(stdin)
        try:
            yield pressed
        finally:
            with suppress(termios.error):
                termios.tcsetattr(stdin, termios.TCSADRAIN, before)
