"""The consoles that all commands print on. No name, tag or title can steer the terminal through them."""

import logging
import re
from typing import Any

from rich.console import Console
from rich.text import Text

from aec.live.ui.terminal import unless_closed

# Control characters, the other line breaks, the marks that reverse text, and the bytes of a name that is not UTF-8.
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


class PlainConsole(Console):
    """Each string is shown as it is, on one line, with escapes such as \\n for what cannot be shown.

    That holds for a table's cells too. Print several lines with `print_lines`.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(markup=False, highlight=False, emoji=False, **options)

    def render_str(self, text: str, **options: Any) -> Text:
        shown = _UNSAFE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
        return super().render_str(shown.encode(self.encoding, "backslashreplace").decode(self.encoding), **options)

    def print_lines(self, *lines: str) -> None:
        for line in lines:
            self.print(line)


results = PlainConsole(soft_wrap=True)
messages = PlainConsole(soft_wrap=True, stderr=True)


class LogHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with unless_closed(messages):
            messages.print(record.getMessage())
