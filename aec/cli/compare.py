"""`aec compare`"""

import re
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aec.cli import file_options
from aec.cli.console import messages, results
from aec.cli.settings_options import SetOption, parse_overrides
from aec.common.progress import Phase
from aec.config import load_config, to_yaml
from aec.errors import AecError
from aec.offline.report.summary import Summary

if TYPE_CHECKING:
    from aec.files.destinations import Destination
    from aec.offline.checks.history import History
    from aec.offline.compare.rating import Rating

PLOT_ENDINGS, YAML_ENDINGS = (".png", ".svg", ".pdf"), (".yaml", ".yml")
USUAL_PLOT = Path("compare.png")
CLEANING_SHARE = 0.3  # Of the work. Rating a run takes two more cleanings.
LEGEND = "Echo removed is measured where the far end talks alone, and voice lost on a known voice added to that echo."


def command(
    mic: Annotated[str, typer.Option(metavar="FILE", help=file_options.MIC_HELP)],
    words: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME_OR_FILE | KEY=A,B,C]...", help="Presets, YAML files, and settings to sweep."),
    ] = None,
    ref: Annotated[str | None, typer.Option(metavar="FILE", help=file_options.REF_HELP)] = None,
    assignments: SetOption = None,
    save: Annotated[Path | None, typer.Option(metavar="FILE.yaml", help="Write the recommended settings.")] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help=f"Echo removed over time: PNG, SVG or PDF. Default: {USUAL_PLOT}."),
    ] = None,
    no_plot: Annotated[bool, typer.Option("--no-plot", help="Draw no plot.")] = False,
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
    """Rate several presets or configs, or a sweep such as filter.step_size=0.1,0.3,1, and recommend one."""
    from aec.files import check_ending, check_target, make_folder, no_empty_folders, whole_file
    from aec.files.destinations import Destination, OwnFile
    from aec.offline.compare import advice
    from aec.offline.compare.rating import rate_all
    from aec.offline.compare.variants import expand, files_read

    overrides = parse_overrides(assignments)
    variants = expand(words or [], overrides)
    rated = variants | {advice.BASELINE: load_config(advice.BASELINE, overrides)}
    options = file_options.options_from(
        two_pass, align, offset, (mic_channel, ref_channel), (mic_track, ref_track), (mic_raw, ref_raw)
    )
    picture = None if no_plot else Destination(plot) if plot else OwnFile(USUAL_PLOT, "give --plot FILE or --no-plot")
    if picture:
        picture.check()
        check_ending(picture.path, "a picture", PLOT_ENDINGS)
    if save:
        check_ending(save, "a file of settings", YAML_ENDINGS)
    audio = {name: OwnFile(out / _audio_name(number, name)) for number, name in enumerate(variants, 1) if out}
    for file in audio.values():
        file.check()
    summaries, histories = {}, {}
    with file_options.opened(mic, ref, options) as pair, no_empty_folders([out] if out else []):
        if out:
            make_folder(out)
        for path in filter(None, (picture.path if picture else None, save)):
            check_target(path, [*pair.paths, *files_read(words or [])])
        with file_options.working("Comparing") as progress:
            for name, config in variants.items():
                phase = Phase(progress, CLEANING_SHARE / len(variants))
                summaries[name], histories[name] = pair.clean(config, audio.get(name), progress=phase.advance)
            ratings = rate_all(pair.call, rated, Phase(progress, 1 - CLEANING_SHARE).advance)
        best = advice.recommended(ratings)
        if as_json:
            file_options.print_json([_as_json(name, one, ratings[name], best) for name, one in summaries.items()])
        else:
            _print_table(summaries, ratings)
        file_options.print_warnings([warning for summary in summaries.values() for warning in summary.warnings])
        is_drawn = picture is not None and _draw(histories, picture, pair.mic.path)
        if save:
            with whole_file(save) as partial:
                partial.write_text(to_yaml(rated[best], changes_only=True), "utf-8")
    if not as_json:
        if picture and is_drawn:
            results.print(f"Wrote {picture.path}.")
        if save:
            results.print(f"Wrote {save}, with the settings of {best}.")
        results.print(advice.sentence(ratings))


def _audio_name(number: int, config_name: str) -> str:
    stem = re.sub(r"[^\w.=-]+", "_", config_name)[:100]
    return f"{number}-{stem}.wav"


def _as_json(name: str, summary: Summary, rating: "Rating", best: str) -> dict[str, object]:
    return {
        "config": name,
        **asdict(summary),
        "echo_removed_db": round(rating.echo.removed_db, 2) if rating.echo else None,
        "voice_lost_db": round(rating.voice_lost_db, 2),
        "recommended": name == best,
    }


def _print_table(summaries: dict[str, Summary], ratings: "dict[str, Rating]") -> None:
    """The baseline has a row even if it was not asked for, since the advice refers to it."""
    rows = {}
    for name, rating in ratings.items():
        figures = summaries[name].figures() if name in summaries else {}
        rows[name] = {
            "Echo removed": f"{rating.echo.removed_db:z.1f} dB" if rating.echo else "-",
            "Voice lost": f"{rating.voice_lost_db:.1f} dB",
            **{heading: figures.get(heading, "") for heading in ("Echo left", "Delay", "Drift")},
        }
    file_options.print_table("Config", rows)
    results.print(LEGEND)


def _draw(histories: "dict[str, History]", picture: "Destination", mic: Path) -> bool:
    """Return whether there is a plot."""
    from aec.files import whole_file
    from aec.offline.report import plots

    try:
        plots.require_matplotlib()
    except AecError as lack:
        messages.print(f"There is no {picture.path}. {lack}")
        return False
    named = [(name.encode(errors="replace").decode(), history) for name, history in histories.items()]
    with whole_file(picture, mic) as partial:
        partial.write_bytes(plots.comparison(named, picture.path.suffix.lower()[1:]))
    return True
