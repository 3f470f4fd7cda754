"""`aec compare`"""

import re
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from aec.cli import pairs
from aec.cli.common import SetOption, messages, parse_overrides, results
from aec.cli.ending import ending_cleanly
from aec.errors import AecError

PLOT_KINDS = ("png", "svg", "pdf")


def command(
    mic: Annotated[str, typer.Option(metavar="FILE", help=pairs.MIC_HELP)],
    words: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME_OR_FILE | KEY=A,B,C]...", help="Presets, YAML files, and settings to sweep."),
    ] = None,
    ref: Annotated[str | None, typer.Option(metavar="FILE", help=pairs.REF_HELP)] = None,
    configs: Annotated[list[str] | None, typer.Option("--config", hidden=True)] = None,
    assignments: SetOption = None,
    plot: Annotated[Path, typer.Option(metavar="FILE", help="Echo removed over time: PNG, SVG or PDF.")] = Path(
        "compare.png"
    ),
    no_plot: Annotated[bool, typer.Option("--no-plot", help="Print the table only.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Keep each run's audio here.")] = None,
    mic_track: pairs.MicTrackOption = None,
    ref_track: pairs.RefTrackOption = None,
    mic_channel: pairs.MicChannelOption = None,
    ref_channel: pairs.RefChannelOption = None,
    mic_raw: pairs.MicRawOption = None,
    ref_raw: pairs.RefRawOption = None,
    offset: pairs.OffsetOption = None,
    two_pass: pairs.TwoPassOption = False,
    align: pairs.AlignOption = True,
    as_json: pairs.JsonOption = False,
) -> None:
    """Run several presets or configs, or a sweep such as filter.step_size=0.1,0.3,1, on one recording."""
    from aec.files import check_target, make_folder, whole_file
    from aec.offline import plots
    from aec.offline.variants import expand

    variants = expand([*(configs or []), *(words or [])], parse_overrides(assignments))
    options = pairs.options_from(
        two_pass, align, offset, (mic_channel, ref_channel), (mic_track, ref_track), (mic_raw, ref_raw)
    )
    kind = plot.suffix.lower()[1:]
    if not no_plot and kind not in PLOT_KINDS:
        raise AecError(f"{plot} names no picture format. End it in .png, .svg or .pdf.")
    summaries, histories = {}, []
    with pairs.opened(mic, ref, options) as pair, pairs.working("Comparing") as progress:
        if out:
            make_folder(out)
        if not no_plot:
            check_target(plot, pair.paths)
        for number, (name, config) in enumerate(variants.items(), 1):
            stem = re.sub(r"[^\w.=-]+", "_", name)[:100]
            audio = out / f"{number}-{stem}.wav" if out else None
            summaries[name], history = pair.clean(config, audio, progress=lambda share: progress(share / len(variants)))
            histories.append((pairs.printable(name), history))
    if as_json:
        pairs.print_json([{"config": name, **asdict(summary)} for name, summary in summaries.items()])
    else:
        pairs.print_table("Config", {name: summary.figures() for name, summary in summaries.items()})
        pairs.print_erle_note()
    pairs.print_warnings([warning for summary in summaries.values() for warning in summary.warnings])
    if no_plot:
        return
    try:
        plots.require_matplotlib()
    except AecError as lack:
        return messages.print(f"There is no {plot}. {lack}")
    with ending_cleanly(), whole_file(plot) as picture:
        picture.write_bytes(plots.comparison(histories, kind))
    if not as_json:
        results.print(pairs.printable(f"Wrote {plot}."))
