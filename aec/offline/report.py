"""One self-contained HTML page about one run."""

import base64
import io
import math
from html import escape
from pathlib import Path

import numpy as np
import soundfile
from numpy.lib.stride_tricks import sliding_window_view

from aec.audio import MAX_RATE, as_int16
from aec.canceller import EchoCanceller
from aec.config import to_yaml
from aec.config.settings import Config
from aec.media.streams import Block, Source, resampled
from aec.offline import plots
from aec.offline.cleaning import Step
from aec.offline.history import History
from aec.offline.summary import Summary

PLAYED_S = 60  # More would make the page too large to send to someone.
COLUMNS = 1000  # Of a spectrogram, at most.
FRAME = 512

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 62rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem } h2 { font-size: 1.15rem; margin: 2rem 0 .25rem } p { margin: .25rem 0 }
img, audio { width: 100% } figure { margin: 0; flex: 1 1 18rem }
.row { display: flex; flex-wrap: wrap; gap: 1rem; margin: 1rem 0 }
dl div { flex: 1 1 7rem; background: #f1f4f8; padding: .6rem 1rem; border-radius: 6px }
dd { margin: 0; font-size: 1.4rem; font-weight: 600 } dt, .note { color: #556070 }
.warning { background: #fff3d6; border-left: 4px solid #c98a00; padding: .6rem 1rem; margin: 1rem 0 }
pre { background: #f1f4f8; padding: 1rem; border-radius: 6px }
"""


class _Track:
    """The opening of a signal's first channel, and a spectrogram of all of it."""

    def __init__(self, source: Source) -> None:
        self._source, self._position = source, 0
        self._opening: list[Block] = []
        columns = min(COLUMNS, math.ceil(source.frames / FRAME))
        self._power, self._frames = np.zeros((columns, FRAME // 2 + 1)), np.zeros((columns, 1))

    def add(self, block: Block) -> None:
        if self._position < PLAYED_S * self._source.rate:
            self._opening.append(block[:, :1].copy())
        frames = sliding_window_view(np.pad(block[:, 0], (0, max(FRAME - len(block), 0))), FRAME)[:: FRAME // 2]
        centres = self._position + (np.arange(len(frames)) + 1) * (FRAME // 2)
        columns = np.minimum(centres * len(self._power) // self._source.frames, len(self._power) - 1)
        np.add.at(self._power, columns, np.abs(np.fft.rfft(frames * np.hanning(FRAME))) ** 2)
        np.add.at(self._frames, columns, 1)
        self._position += len(block)

    def spectrogram(self) -> np.ndarray:
        filled = np.maximum.accumulate(np.arange(len(self._power)) * (self._frames[:, 0] > 0))
        return (self._power / np.maximum(self._frames, 1))[filled]

    def player(self, caption: str) -> str:
        rate, wav = min(self._source.rate, MAX_RATE), io.BytesIO()
        samples = np.concatenate(list(resampled(self._opening, self._source.rate, rate)))
        soundfile.write(wav, as_int16(samples), rate, format="WAV")
        source = _data_url("audio/wav", wav.getvalue())
        return f'<figure><figcaption>{caption}</figcaption><audio controls src="{source}"></audio></figure>'


class Report:
    def __init__(self, mic: Source) -> None:
        plots.require_matplotlib()
        self._before, self._after = _Track(mic), _Track(mic)

    def add(self, step: Step) -> None:
        self._before.add(step.mic)
        self._after.add(step.out)

    def html(self, summary: Summary, history: History, canceller: EchoCanceller, config: Config) -> str:
        title = escape(f"Echo report: {Path(summary.mic).name}")
        files = {"Microphone": summary.mic, "Reference": summary.ref, "Output": summary.out}
        powers = {"Before": self._before.spectrogram(), "After": self._after.spectrogram()}
        parts = [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>",
            *(f"<p>{role}: <code>{escape(name)}</code></p>" for role, name in files.items() if name),
            *(f'<p class="warning">{escape(warning)}</p>' for warning in summary.warnings),
            '<dl class="row">',
            *(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in summary.figures().items()),
            "</dl>",
            _heading("Listen", f"The first channel, for up to {PLAYED_S} s."),
            f'<div class="row">{self._before.player("Before")}{self._after.player("After")}</div>',
            _heading("Spectrograms", "What is left after should be the near end's voice and the room's noise."),
            _image("Spectrograms before and after", plots.spectrograms(powers, summary.seconds, summary.sample_rate)),
            _heading("Over time", "ERLE is drawn while the far end sounds. A voice that is kept lowers it."),
            _image("ERLE, delay and drift over time", plots.curves(history)),
            _heading("Echo path", "As learned by the end. If it has not died away at the right, lengthen the tail."),
            _image("The filter's taps", plots.echo_path(canceller.echo_path, canceller.filter_rate)),
            _heading("Settings", "Save these as a YAML file to repeat the run."),
            f"<pre>{escape(to_yaml(config))}</pre></html>",
        ]
        return "\n".join(parts)


def _heading(title: str, note: str) -> str:
    return f'<h2>{title}</h2><p class="note">{note}</p>'


def _image(description: str, png: bytes) -> str:
    return f'<img alt="{description}" src="{_data_url("image/png", png)}">'


def _data_url(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
