"""`aec process`"""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aec.cli import pairs
from aec.cli.common import ConfigOption, SetOption, messages, parse_overrides, results
from aec.config import load_config
from aec.config.settings import Config
from aec.errors import AecError

if TYPE_CHECKING:
    from aec.offline.job import Options


def command(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The cleaned file, or a folder for a folder's pairs.")],
    folder: Annotated[
        Path | None, typer.Argument(metavar="[FOLDER]", help="Clean every NAME_mic and NAME_ref pair in here.")
    ] = None,
    mic: Annotated[Path | None, typer.Option(metavar="FILE", help=pairs.MIC_HELP)] = None,
    ref: Annotated[Path | None, typer.Option(metavar="FILE", help=pairs.REF_HELP)] = None,
    config: ConfigOption = "default",
    assignments: SetOption = None,
    mic_channel: pairs.MicChannelOption = None,
    ref_channel: pairs.RefChannelOption = None,
    two_pass: pairs.TwoPassOption = False,
    align: pairs.AlignOption = True,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a page of sound and plots.")] = None,
    jobs: Annotated[int | None, typer.Option(min=1, metavar="N", help="Pairs at a time. Default: one a core.")] = None,
    as_json: pairs.JsonOption = False,
) -> None:
    """Remove the echo from a recording, or from a folder of them."""
    from aec.files import check_target
    from aec.offline.job import Options, Pair, reference_path

    settings = load_config(config, parse_overrides(assignments))
    options = Options(mic_channel, ref_channel, two_pass, align)
    if folder and not (mic or ref or report):
        return _process_folder(folder, out, settings, options, jobs, as_json)
    if folder or not mic:
        raise AecError("Give either --mic FILE and --ref FILE, or a folder of pairs. --report is for one pair.")
    if report:
        check_target(report, [Path(config)])
    pair = Pair(mic, reference_path(mic, ref, options), options)
    with pairs.working("Cleaning") as progress:
        summary, _ = pair.clean(settings, out, report, progress)
    if as_json:
        pairs.print_json(asdict(summary))
    else:
        pairs.print_summary(summary)
        if report:
            results.print(pairs.printable(f"Open {report} in a browser."))
    pairs.print_warnings(summary.warnings)


def _process_folder(
    folder: Path, out: Path, config: Config, options: "Options", jobs: int | None, as_json: bool
) -> None:
    from aec.offline.folder import Failure, clean_all, find_tasks

    tasks = find_tasks(folder, out, options)
    with pairs.working(f"Cleaning {len(tasks)} pairs") as progress:
        outcomes = clean_all(tasks, config, options, jobs, progress)
    failures = [outcome for outcome in outcomes if isinstance(outcome, Failure)]
    if as_json:
        pairs.print_json([asdict(outcome) for outcome in outcomes])
    else:
        rows = {
            str(task.mic.relative_to(folder)): {"Result": "failed"}
            if isinstance(outcome, Failure)
            else {"Result": "warning" if outcome.warnings else "ok", **outcome.figures()}
            for task, outcome in zip(tasks, outcomes, strict=True)
        }
        pairs.print_table("Microphone", rows)
        results.print(pairs.printable(f"Wrote {len(tasks) - len(failures)} of {len(tasks)} files to {out}."))
    for outcome in outcomes:
        if isinstance(outcome, Failure):
            messages.print(f"Error: {outcome.error}")
        else:
            pairs.print_warnings(outcome.warnings)
    if failures:
        raise typer.Exit(1)
