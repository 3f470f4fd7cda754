"""What the subcommands that clean files share: options, the progress bar and the printed figures."""

import json
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated

import typer

from aec.cli.common import messages, results
from aec.offline.summary import Summary

MIC_HELP, REF_HELP = "The microphone's recording.", "What the loudspeaker played."
MicChannelOption = Annotated[
    int | None, typer.Option("--mic-channel", metavar="N", help="Use only this channel of --mic. The first is 1.")
]
RefChannelOption = Annotated[
    int | None, typer.Option("--ref-channel", metavar="N", help="Use only this channel of --ref, or else of --mic.")
]
TwoPassOption = Annotated[bool, typer.Option("--two-pass", help="Learn the room first, for a clean opening.")]
AlignOption = Annotated[
    bool, typer.Option("--align/--no-align", help="Take the offset and drift between the files out first.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")]


@contextmanager
def working(label: str) -> Iterator[Callable[[float], None]]:
    """Show a bar on a terminal, and let a polite kill unwind, so that no partial file stays behind."""
    from rich.progress import Progress

    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    with Progress(console=messages, transient=True, disable=not messages.is_terminal) as bar:
        task = bar.add_task(label, total=1)
        yield lambda share: bar.advance(task, share)


def printable(text: str) -> str:
    """A file's name may hold what the terminal's encoding does not."""
    return text.encode(results.encoding, "replace").decode(results.encoding)


def print_json(content: object) -> None:
    print(json.dumps(content, indent=2))


def print_warnings(warnings: Sequence[str]) -> None:
    for warning in dict.fromkeys(warnings):
        messages.print(f"Warning: {warning}")


def print_summary(summary: Summary) -> None:
    figures = summary.figures()
    results.print(printable(f"Wrote {summary.out}: {figures['Length']} at {summary.sample_rate} Hz."))
    if summary.echo_found:
        results.print(f"ERLE {figures['ERLE']} overall, and {figures['Best ERLE']} in the best tenth.")
        results.print(f"Delay {figures['Delay']}, drift {figures['Drift']}.")


def print_table(heading: str, rows: Mapping[str, Mapping[str, str]]) -> None:
    from rich.console import Console
    from rich.table import Column, Table

    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    figures = (Column(column, justify="right", no_wrap=True) for column in columns)
    table = Table(Column(heading, overflow="fold"), *figures, box=None, pad_edge=False)
    for name, row in rows.items():
        table.add_row(printable(name), *(row.get(column, "") for column in columns))
    Console(markup=False, highlight=False, emoji=False, width=None if results.is_terminal else 1000).print(table)
