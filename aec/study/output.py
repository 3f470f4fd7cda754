"""Writes an experiment's result as a plot and CSV files."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from aec.files import whole_file
from aec.files.destinations import OwnFile
from aec.study.results import Panel, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW_POINTS = 30  # A curve this short is a sweep, and gets markers.


def check_free(folder: Path, names: Iterable[str]) -> None:
    """Refuse if a file of the user's is in the way of these experiments."""
    for name in names:
        for file in _files(folder, name):
            file.check()


def write(result: Result, folder: Path, name: str) -> None:
    """NAME.png, NAME.csv with its curves, and NAME-figures.csv."""
    from matplotlib.figure import Figure

    curves_file, figures_file, plot_file = _files(folder, name)
    with whole_file(curves_file) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["panel", "curve", "source", "x", "y"])
        for panel in result.panels:
            for label, xs, ys, source in panel.curves:
                table.writerows([panel.title, label, source, f"{x:g}", f"{y:.3f}"] for x, y in zip(xs, ys, strict=True))
    with whole_file(figures_file) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["case", "measure", "value"])
        for case, figures in result.figures.items():
            table.writerows([case, measure, f"{value:g}"] for measure, value in figures.items())
    count = len(result.panels)
    rows = 2 if count == 4 else 1
    figure = Figure((8 if count == 1 else 12, 3.8 * rows + 0.8), layout="constrained")
    for index, panel in enumerate(result.panels, 1):
        _draw(figure.add_subplot(rows, count // rows, index), panel, 2 if count == 3 else 4)
    with whole_file(plot_file) as partial:
        figure.savefig(partial, format="png", dpi=80)


def _files(folder: Path, name: str) -> list[OwnFile]:
    return [OwnFile(folder / f"{name}{ending}") for ending in (".csv", "-figures.csv", ".png")]


def _draw(axes: "Axes", panel: Panel, columns: int) -> None:
    """Theory is dashed, in its simulation's colour. A cross at the top marks a run that diverged."""
    labels = list(dict.fromkeys(curve.label for curve in panel.curves))
    for label, x, y, source in panel.curves:
        index = labels.index(label)
        colour, shown = f"C{index}", np.where(np.isfinite(y), y, np.nan)
        if source == "theory":
            axes.plot(x, shown, "--", color=colour, linewidth=1.3)
            continue
        axes.plot(x, shown, "o-" if x.size < _FEW_POINTS else "-", color=colour, linewidth=1, markersize=3, label=label)
        if x.size < _FEW_POINTS:
            lost = x[np.isnan(shown)]
            axes.plot(
                lost, np.full(lost.size, 0.97 - 0.04 * index), "x", c=colour, transform=axes.get_xaxis_transform()
            )
    if any(curve.source == "theory" for curve in panel.curves):
        axes.plot([], [], "k--", linewidth=1.3, label="theory")
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label, xscale="log" if panel.log_x else "linear")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=columns, frameon=False)
