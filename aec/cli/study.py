"""`aec study`"""

from pathlib import Path
from typing import Annotated

import typer

from aec.cli.console import messages, results


def command(
    names: Annotated[list[str] | None, typer.Argument(metavar="[NAME ...]", help="All, if none is named.")] = None,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where the plots and CSV files go.")] = Path("aec-study"),
    quick: Annotated[bool, typer.Option("--quick", help="A first look: 3 trials, and no theory for TYPE-2.")] = False,
    trials: Annotated[int | None, typer.Option(min=1, help="Runs to average. The paper has 100.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the input and the noise.")] = 0,
    show_list: Annotated[bool, typer.Option("--list", help="List the experiments.")] = False,
) -> None:
    """Redraw the paper's experiments on this engine, with its theory."""
    from aec.study.experiments import EXPERIMENTS, PAPER_TRIALS, QUICK_TRIALS, run_experiments
    from aec.study.output import check_free
    from aec.study.results import Effort

    if show_list:
        for name, experiment in EXPERIMENTS.items():
            results.print(f"{name:17}{experiment.__doc__}")
        return
    effort = Effort(trials or (QUICK_TRIALS if quick else PAPER_TRIALS), seed, quick)
    check_free(out, names or EXPERIMENTS)
    with messages.status("Running the experiments"):
        for name, result in run_experiments(names or list(EXPERIMENTS), out, effort):
            results.print(f"{name}: {EXPERIMENTS[name].__doc__}")
            _print_figures(result.figures)
            results.print_lines(f"Wrote {out / name}.png, {name}.csv and {name}-figures.csv", "")


def _print_figures(figures: dict[str, dict[str, float]]) -> None:
    from rich.table import Column, Table

    measures = list(dict.fromkeys(measure for row in figures.values() for measure in row))
    table = Table(Column(no_wrap=True), *(Column(measure, justify="right") for measure in measures), box=None)
    for case, row in figures.items():
        table.add_row(case, *(_format(row[measure]) if measure in row else "" for measure in measures))
    results.print(table, soft_wrap=False)


def _format(value: float) -> str:
    if value != value:
        return "never"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
