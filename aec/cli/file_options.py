"""What the subcommands that clean files share: options, the progress bar and the printed figures."""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from typing import TYPE_CHECKING, Annotated

import typer

from aec.cli.console import PlainConsole, messages, results
from aec.cli.signals import end_if_asked, ending_cleanly
from aec.errors import AecError
from aec.offline.report.summary import Summary

if TYPE_CHECKING:
    from aec.offline.file_pair import Options, Pair

MIC_HELP = "The microphone's recording: sound or video. - is standard input."
REF_HELP = "What the loudspeaker played."
MAX_OFFSET_S = 1e6
MicTrackOption = Annotated[
    int | None, typer.Option("--mic-track", metavar="N", help="Use this audio track of --mic. The first is 1.")
]
RefTrackOption = Annotated[
    int | None, typer.Option("--ref-track", metavar="N", help="Use this audio track of --ref, or else of --mic.")
]
MicRawOption = Annotated[
    str | None, typer.Option("--mic-raw", metavar="FORMAT", help="--mic is headerless PCM, such as s16le:16000:1.")
]
RefRawOption = Annotated[str | None, typer.Option("--ref-raw", metavar="FORMAT", help="The same for --ref.")]
OffsetOption = Annotated[
    float | None,
    typer.Option(
        "--offset",
        metavar="SECONDS",
        help="How much later a sound comes in --mic than in --ref. Negative if earlier. Default: search for it.",
    ),
]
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


def options_from(
    two_pass: bool,
    align: bool,
    offset_s: float | None,
    channels: tuple[int | None, int | None],
    tracks: tuple[int | None, int | None],
    raws: tuple[str | None, str | None],
) -> "Options":
    from aec.media.read.libsndfile_track import raw_format
    from aec.offline.file_pair import Options

    if offset_s is not None and not math.fabs(offset_s) <= MAX_OFFSET_S:
        raise AecError(f"--offset {offset_s:g} is no time in a recording. Give seconds, as in --offset -12.5")
    mic_raw, ref_raw = (
        None if text is None else raw_format(text, flag)
        for text, flag in zip(raws, ("--mic-raw", "--ref-raw"), strict=True)
    )
    return Options(two_pass, align, offset_s, *channels, *tracks, mic_raw, ref_raw)


@contextmanager
def opened(mic: str, ref: str | None, options: "Options") -> Iterator["Pair"]:
    from aec.media.pipes import as_file
    from aec.offline.file_pair import Pair

    with ending_cleanly(), ExitStack() as files:
        heard = files.enter_context(as_file(mic))
        played = heard if ref == mic else ref and files.enter_context(as_file(ref))
        with messages.status("Reading"):
            pair = Pair(heard, played or None, options)
        yield pair


@contextmanager
def working(label: str) -> Iterator[Callable[[float], None]]:
    """Show a bar on a terminal."""
    from rich.progress import Progress

    def advance(share: float) -> None:
        end_if_asked()  # In case the signal's handler could not raise.
        bar.advance(task, share)

    bar = Progress(console=messages, transient=True, redirect_stdout=False)
    with ending_cleanly(), bar if messages.is_terminal else nullcontext():  # A disabled one prints a line in rich 13.
        task = bar.add_task(label, total=1)
        yield advance


def print_json(content: object, console: PlainConsole = results) -> None:
    print(json.dumps(content, indent=2), file=console.file)


def print_warnings(warnings: Sequence[str]) -> None:
    for warning in dict.fromkeys(warnings):
        messages.print(f"Warning: {warning}")


def print_summary(summary: Summary, console: PlainConsole = results) -> None:
    console.print_lines(f"Wrote {summary.out} ({summary.figures()['Length']}). {summary.verdict()}", *summary.notes)


def print_table(heading: str, rows: Mapping[str, Mapping[str, str]]) -> None:
    from rich.table import Column, Table

    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    figures = (Column(column, justify="right", no_wrap=True) for column in columns)
    table = Table(Column(heading, overflow="fold"), *figures, box=None, pad_edge=False)
    for name, row in rows.items():
        table.add_row(name, *(row.get(column, "") for column in columns))
    PlainConsole(width=None if results.is_terminal else 1000).print(table)
