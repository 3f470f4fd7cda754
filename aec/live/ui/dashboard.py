"""Shows a running session: a panel on a terminal, and plain lines anywhere else."""

import logging
import threading
import time

from rich.console import Console, Group
from rich.live import Live
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from aec.live.session.session import Session
from aec.live.session.status import Status
from aec.live.ui.keys import keyboard
from aec.live.ui.terminal import unless_closed

FRAME_S = 0.1
ASLEEP_FRAME_S = 1.0
LINE_S = 5.0
METER_RANGE_DB = 80.0
ERLE = "ERLE is how much echo is removed. Your own voice lowers it."
_COLOURS = {"cancelling": "green", "bypassed": "yellow", "reconnecting": "red"}


class _Messages(logging.Handler):
    def __init__(self, console: Console) -> None:
        super().__init__()
        self._console = console

    def emit(self, record: logging.LogRecord) -> None:
        with unless_closed(self._console):
            self._console.print(record.getMessage(), style="yellow" if record.levelno > logging.INFO else None)


def show_messages(console: Console) -> None:
    """Print the live package's log on `console`, above any panel."""
    log = logging.getLogger("aec.live")
    log.handlers, log.propagate = [_Messages(console)], False
    log.setLevel(logging.INFO)


def render(status: Status) -> Panel:
    meters = Table.grid(padding=(0, 2), expand=True)
    meters.add_column()
    meters.add_column(ratio=1)
    meters.add_column(justify="right", width=9)
    for name, level in status.levels().items():
        bar = ProgressBar(METER_RANGE_DB, max(level + METER_RANGE_DB, 0), complete_style="cyan", finished_style="red")
        meters.add_row(name, bar, f"{level:.0f} dBFS")
    if status.voice is not None:
        bar = ProgressBar(1, status.voice, complete_style="green", finished_style="green")
        meters.add_row("voice", bar, f"{status.voice:.0%}")
    figures = Table(*status.figures(), box=None, expand=True, padding=0, header_style="dim")
    figures.add_row(*status.figures().values())
    for column in figures.columns:
        column.ratio = 1
    is_live = status.recorded_s is None
    title = Text.assemble(
        "aec live: " if is_live else "aec record: ", (status.state, f"bold {_COLOURS.get(status.state, 'cyan')}")
    )
    problem = [Text(f"\n{status.problem}", "yellow")] if status.problem else []
    keys = f"b: bypass   n: noise removal ({'on' if status.removes_noise else 'off'})   " * is_live + "q: quit"
    return Panel(Group(meters, "", figures, Text(ERLE, "dim"), *problem), title=title, subtitle=keys, width=76)


def watch(session: Session, console: Console, stop: threading.Event) -> None:
    """Return when the session ends, `stop` is set or the user quits."""
    if console.is_terminal and not console.is_dumb_terminal:
        with unless_closed(console):
            return _show_panel(session, console, stop)
    _show_lines(session, console, stop)  # Also when the terminal has closed, and nohup keeps the run going.


def _show_panel(session: Session, console: Console, stop: threading.Event) -> None:
    with keyboard() as pressed, Live(console=console, auto_refresh=False, transient=True) as live:
        while not (session.finished or stop.is_set() or "q" in (keys := pressed().lower())):
            keys *= not session.options.meeting  # A stray key must not spoil a recording.
            if keys.count("b") % 2:
                session.toggle_bypass()
            if keys.count("n") % 2:
                session.tuner.toggle_noise()
            live.update(render(session.status()), refresh=True)
            time.sleep(FRAME_S)


def _show_lines(session: Session, console: Console, stop: threading.Event) -> None:
    next_line, legend = time.monotonic() + LINE_S, [ERLE]
    while not (session.finished or stop.is_set()):
        if not session.awake.is_set():
            session.awake.wait(ASLEEP_FRAME_S)
            next_line = time.monotonic() + LINE_S
            continue
        time.sleep(FRAME_S)
        if time.monotonic() >= next_line:
            next_line = time.monotonic() + LINE_S
            with unless_closed(console):
                for line in (*legend, f"{time.strftime('%H:%M:%S')} {session.status()}"):
                    console.print(line)
            legend = []
