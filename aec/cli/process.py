"""`aec process`"""

import os
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aec.cli import file_options
from aec.cli.console import messages, results
from aec.cli.settings_options import ConfigOption, SetOption, parse_overrides
from aec.config import load_config
from aec.config.settings import Config
from aec.errors import AecError
from aec.offline.report.summary import LEGEND, Summary

if TYPE_CHECKING:
    from aec.files.destinations import Destination
    from aec.offline.file_pair import Options, Pair

USAGE = "Give either a microphone's file and its reference, as in `aec process mic.wav ref.wav`, or a folder of pairs."


def command(
    inputs: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[MIC REF | FOLDER]",
            help="The microphone's file and what the loudspeaker played, or a folder of NAME_mic and NAME_ref pairs.",
        ),
    ] = None,
    out: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="The cleaned file, or a folder for a folder's pairs. - is standard output. "
            "Default: a new name beside the microphone's.",
        ),
    ] = None,
    mic: Annotated[str | None, typer.Option(metavar="FILE", help=file_options.MIC_HELP)] = None,
    ref: Annotated[str | None, typer.Option(metavar="FILE", help=file_options.REF_HELP)] = None,
    config: ConfigOption = "default",
    assignments: SetOption = None,
    mic_track: file_options.MicTrackOption = None,
    ref_track: file_options.RefTrackOption = None,
    mic_channel: file_options.MicChannelOption = None,
    ref_channel: file_options.RefChannelOption = None,
    mic_raw: file_options.MicRawOption = None,
    ref_raw: file_options.RefRawOption = None,
    offset: file_options.OffsetOption = None,
    two_pass: file_options.TwoPassOption = False,
    align: file_options.AlignOption = True,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a page of sound and plots.")] = None,
    jobs: Annotated[int | None, typer.Option(min=1, metavar="N", help="Pairs at a time. Default: one a core.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Skip a folder's pairs that are up to date.")] = False,
    as_json: file_options.JsonOption = False,
) -> None:
    """Remove the echo from a recording or a video, or from a folder of them."""
    from aec.files import check_target

    settings, words = load_config(config, parse_overrides(assignments)), inputs or []
    options = file_options.options_from(
        two_pass, align, offset, (mic_channel, ref_channel), (mic_track, ref_track), (mic_raw, ref_raw)
    )
    if len(words) == 1 and os.path.isdir(words[0]):
        if mic or ref or report:
            raise AecError(f"{USAGE} --mic, --ref and --report are for one pair.")
        if out in (None, "-"):
            raise AecError(f"Say where the cleaned files go, as in `aec process {words[0]} --out cleaned`.")
        return _process_folder(Path(words[0]), Path(out or ""), settings, options, jobs, resume, as_json)
    mic, ref = mic or (words.pop(0) if words else None), ref or (words.pop(0) if words else None)
    if words or not mic:
        raise AecError(USAGE + " The output's name goes after --out." * bool(words))
    if resume:
        raise AecError("--resume is for a folder of pairs. Leave it out.")
    if report:
        check_target(report, [Path(config)])
    with file_options.opened(mic, ref, options) as pair:
        _process_pair(pair, out if out is not None else _default_output(pair, mic), settings, report, as_json)


def _default_output(pair: "Pair", mic: str) -> "str | Destination":
    from aec.files.destinations import NewFile
    from aec.media.write.writer import suffix_for
    from aec.offline.pairing import output_names

    if pair.mic.path != Path(mic):  # It came through a pipe.
        return "-"
    return NewFile(output_names(pair.mic.path, suffix_for(pair.mic)))


def _process_pair(pair: "Pair", out: "str | Destination", config: Config, report: Path | None, as_json: bool) -> None:
    from aec.media.pipes import STANDARD, standard_output

    with ExitStack() as stack:
        is_piped, suffix = out == STANDARD, ".pcm" if pair.mic.is_headerless else ".wav"
        named = Path(out) if isinstance(out, str) else out
        target = stack.enter_context(standard_output(suffix)) if is_piped else named
        with file_options.working("Cleaning") as progress:
            summary, _ = pair.clean(config, target, report, progress, "standard output" if is_piped else None)
    console = messages if is_piped else results
    if as_json:
        file_options.print_json(asdict(replace(summary, out=STANDARD) if is_piped else summary), console)
    else:
        file_options.print_summary(summary, console)
        if report:
            console.print(f"Open {report} in a browser.")
    file_options.print_warnings(summary.warnings)


def _process_folder(
    folder: Path, out: Path, config: Config, options: "Options", jobs: int | None, resume: bool, as_json: bool
) -> None:
    from aec.offline.batch import Failure, Skipped, clean_all
    from aec.offline.pairing import find_pairs

    tasks, unpaired, left_out = find_pairs(folder, out, options.splits_one_file)
    with file_options.working(f"Cleaning {len(tasks)} pairs") as progress:
        outcomes = clean_all(tasks, config, options, jobs, resume, progress)
    written, skipped = (sum(isinstance(outcome, kind) for outcome in outcomes) for kind in (Summary, Skipped))
    if as_json:
        file_options.print_json([asdict(outcome) for outcome in outcomes])
    else:
        rows = {
            str(task.mic.relative_to(folder)): {"Result": "warning" if outcome.warnings else "ok", **outcome.figures()}
            if isinstance(outcome, Summary)
            else {"Result": "skipped" if isinstance(outcome, Skipped) else "failed"}
            for task, outcome in zip(tasks, outcomes, strict=True)
        }
        file_options.print_table("Microphone", rows)
        for outcome in outcomes:
            if isinstance(outcome, Summary) and outcome.notes:
                results.print(f"{outcome.out}: {' '.join(outcome.notes)}")
        if written:
            results.print(LEGEND)
        earlier = f" {skipped} had been done before, and any warnings of theirs are not repeated." * bool(skipped)
        results.print(f"Wrote {written} of {len(tasks) - skipped} files to {out}.{earlier}")
    for outcome in outcomes:
        if isinstance(outcome, Failure):
            messages.print(f"Error: {outcome.error}")
        elif isinstance(outcome, Summary):
            # A sentence that names no file says which pair it is about.
            file_options.print_warnings(
                [w if outcome.mic in w or outcome.ref in w else f"{outcome.mic}: {w}" for w in outcome.warnings]
            )
    file_options.print_warnings(left_out)
    if unpaired:
        file_options.print_warnings(["These are in no pair. Name a pair like call1_mic.wav and call1_ref.wav."])
        messages.print_lines(*(f"  {path}" for path in unpaired))
    if written + skipped < len(tasks):
        raise typer.Exit(1)
