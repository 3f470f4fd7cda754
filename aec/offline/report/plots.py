"""The pictures of reports and comparisons. Only this file uses matplotlib."""

import io
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aec.errors import AecError
from aec.offline.checks.history import History

WIDTH_INCHES, DPI = 10, 110
RANGE_DB = 80  # The range of a spectrogram's colours.


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise AecError("Plots need matplotlib, from the extra `plot`. Run `pip install matplotlib`.") from None


def spectrograms(powers: Mapping[str, NDArray[Any]], seconds: float, rate: int) -> bytes:
    """Each power is (time, frequency). All share one scale."""
    figure, axes = _figure(len(powers), 2.3)
    top = max(*(float(power.max()) for power in powers.values()), 1e-30)
    for axis, (title, power) in zip(axes, powers.items(), strict=True):
        level_db = 10 * np.log10(power.T / top + 1e-20)
        extent = (0, max(seconds, 0.01), 0, rate / 2000)
        image = axis.imshow(level_db, "magma", origin="lower", aspect="auto", extent=extent, vmin=-RANGE_DB, vmax=0)
        axis.set(title=title, ylabel="Frequency (kHz)")
        axis.grid(False)
    figure.colorbar(image, ax=list(axes), label="Level (dB)", pad=0.01)
    return _encode(figure, "Time (s)")


def curves(history: History, shaded_s: Sequence[Sequence[float]]) -> bytes:
    figure, axes = _figure(3, 1.7)
    rows = (
        ("ERLE (dB)", history.erle_curve_db(), 10),
        ("Delay (ms)", history.delay_ms, 2),
        ("Drift (ppm)", history.drift_ppm, 20),
    )
    for axis, (label, values, least_span) in zip(axes, rows, strict=True):
        axis.plot(history.times_s, values, ".-", markersize=3)
        for start_s, end_s in shaded_s:
            axis.axvspan(start_s, end_s, color="orange", alpha=0.25, linewidth=0)
        low, high = axis.get_ylim()
        spare = max(least_span - (high - low), 0) / 2
        axis.set(ylabel=label, xlim=(0, history.times_s[-1]), ylim=(low - spare, high + spare))
        axis.ticklabel_format(useOffset=False)
    return _encode(figure, "Time (s)")


def echo_path(taps: NDArray[np.float32], rate: int) -> bytes:
    figure, (linear, decibels) = _figure(2, 1.7)
    times_ms = 1000 * np.arange(len(taps)) / rate
    linear.plot(times_ms, taps, linewidth=0.7)
    decibels.plot(times_ms, 20 * np.log10(np.abs(taps) / (np.abs(taps).max() + 1e-30) + 1e-4), linewidth=0.5)
    linear.set(ylabel="Tap")
    decibels.set(ylabel="Against peak (dB)")
    return _encode(figure, "Time along the filter (ms)")


def comparison(runs: Sequence[tuple[str, History]], kind: str) -> bytes:
    figure, (axis,) = _figure(1, 4.5)
    lines = [axis.plot(history.times_s, history.erle_curve_db(), ".-", markersize=3)[0] for _, history in runs]
    for text in axis.legend(lines, [name for name, _ in runs]).get_texts():
        text.set_parse_math(False)
    axis.set(ylabel="ERLE (dB)", title="ERLE: how much quieter the microphone became while the far end sounded")
    return _encode(figure, "Time (s)", kind)


def _figure(rows: int, row_inches: float) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure((WIDTH_INCHES, rows * row_inches + 0.4), DPI, layout="constrained")
    axes = figure.subplots(rows, sharex=True, squeeze=False)[:, 0]
    for axis in axes:
        axis.grid(alpha=0.3)
    return figure, axes


def _encode(figure: Any, x_label: str, kind: str = "png") -> bytes:
    figure.supxlabel(x_label, fontsize="medium")
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A file's name may have letters that the font lacks.
        figure.savefig(image, format=kind)
    return image.getvalue()
