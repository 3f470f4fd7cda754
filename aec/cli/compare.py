"""`aec compare`"""

import re
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from aec.cli import file_options
from aec.cli.console import messages, results
from aec.cli.settings_options import SetOption, parse_overrides
from aec.errors import AecError
from aec.offline.report.summary import Summary

PLOT_ENDINGS = (".png", ".svg", ".pdf")
USUAL_PLOT = Path("compare.png")


def command(
    mic: Annotated[str, typer.Option(metavar="FILE", help=file_options.MIC_HELP)],
    words: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME_OR_FILE | KEY=A,B,C]...", help="Presets, YAML files, and settings to sweep."),
    ] = None,
    ref: Annotated[str | None, typer.Option(metavar="FILE", help=file_options.REF_HELP)] = None,
    assignments: SetOption = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help=f"Echo removed over time: PNG, SVG or PDF. Default: {USUAL_PLOT}."),
    ] = None,
    no_plot: Annotated[bool, typer.Option("--no-plot", help="Print the table only.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Keep each run's audio here.")] = None,
    mic_track: file_options.MicTrackOption = None,
    ref_track: file_options.RefTrackOption = None,
    mic_channel: file_options.MicChannelOption = None,
    ref_channel: file_options.RefChannelOption = None,
    mic_raw: file_options.MicRawOption = None,
    ref_raw: file_options.RefRawOption = None,
    offset: file_options.OffsetOption = None,
    two_pass: file_options.TwoPassOption = False,
    align: file_options.AlignOption = True,
    as_json: file_options.JsonOption = False,
) -> None:
    """Run several presets or configs, or a sweep such as filter.step_size=0.1,0.3,1, on one recording."""
    from aec.files import check_ending, check_target, make_folder, no_empty_folders, whole_file
    from aec.files.destinations import Destination, OwnFile
    from aec.offline.report import plots
    from aec.offline.variants import expand

    variants = expand(words or [], parse_overrides(assignments))
    options = file_options.options_from(
        two_pass, align, offset, (mic_channel, ref_channel), (mic_track, ref_track), (mic_raw, ref_raw)
    )
    picture = Destination(plot) if plot else OwnFile(USUAL_PLOT, "give --plot FILE or --no-plot")
    if not no_plot:
        picture.check()
        check_ending(picture.path, "a picture", PLOT_ENDINGS)
    audio = {name: OwnFile(out / _audio_name(number, name)) for number, name in enumerate(variants, 1) if out}
    for file in audio.values():
        file.check()
    summaries, histories = {}, []
    with file_options.opened(mic, ref, options) as pair, no_empty_folders([out] if out else []):
        if out:
            make_folder(out)
        if not no_plot:
            check_target(picture.path, pair.paths)
        with file_options.working("Comparing") as progress:
            for name, config in variants.items():
                summaries[name], history = pair.clean(
                    config, audio.get(name), progress=lambda share: progress(share / len(variants))
                )
                histories.append((name.encode(errors="replace").decode(), history))
        _print_figures(summaries, as_json)
        if no_plot:
            return
        try:
            plots.require_matplotlib()
        except AecError as lack:
            return messages.print(f"There is no {picture.path}. {lack}")
        with whole_file(picture, pair.mic.path) as partial:
            partial.write_bytes(plots.comparison(histories, picture.path.suffix.lower()[1:]))
    if not as_json:
        results.print(f"Wrote {picture.path}.")


def _audio_name(number: int, config_name: str) -> str:
    stem = re.sub(r"[^\w.=-]+", "_", config_name)[:100]
    return f"{number}-{stem}.wav"


def _print_figures(summaries: dict[str, Summary], as_json: bool) -> None:
    if as_json:
        file_options.print_json([{"config": name, **asdict(summary)} for name, summary in summaries.items()])
    else:
        file_options.print_table("Config", {name: summary.figures() for name, summary in summaries.items()})
        file_options.print_erle_note()
    file_options.print_warnings([warning for summary in summaries.values() for warning in summary.warnings])
