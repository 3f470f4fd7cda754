"""One self-contained HTML page about one run."""

import base64
import io
import math
from collections.abc import Iterator
from contextlib import ExitStack
from html import escape
from pathlib import Path
from typing import BinaryIO, Self

import numpy as np
import soundfile
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from aec.config import to_yaml
from aec.config.settings import Config
from aec.errors import AecError
from aec.media.pipes import scratch_folder
from aec.media.read.audio_file import AudioFile
from aec.media.read.track import clock
from aec.media.streams import Block, Source, StreamReader
from aec.offline.call import Outcome
from aec.offline.cleaning import Step
from aec.offline.report import plots
from aec.offline.report.summary import LEGEND, Summary

WORST_S, BEFORE_WORST_S = 10.0, 2.0
LONG_RECORDING_S = 600  # A longer recording is coded more coarsely, so that an hour's page is about 30 MB.
MP3_RATES = (16000, 24000, 32000, 48000)
# libsndfile's compression: 56 to 112 kb/s by the rate, and 24 kb/s at 16 kHz.
FINE_COMPRESSION, COARSE_COMPRESSION = 0.7, 0.89
COLUMNS = 1000  # A spectrogram has at most this many.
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


class _Spectrogram:
    def __init__(self, source: Source) -> None:
        self._length, self._position = source.frames, 0
        columns = min(COLUMNS, math.ceil(source.frames / FRAME))
        self._power, self._frames = np.zeros((columns, FRAME // 2 + 1)), np.zeros((columns, 1))

    def add(self, samples: Block) -> None:
        frames = sliding_window_view(np.pad(samples, (0, max(FRAME - len(samples), 0))), FRAME)[:: FRAME // 2]
        centres = self._position + (np.arange(len(frames)) + 1) * (FRAME // 2)
        columns = np.minimum(centres * len(self._power) // self._length, len(self._power) - 1)
        np.add.at(self._power, columns, np.abs(np.fft.rfft(frames * np.hanning(FRAME))) ** 2)
        np.add.at(self._frames, columns, 1)
        self._position += len(samples)

    def power(self) -> np.ndarray:
        filled = np.maximum.accumulate(np.arange(len(self._power)) * (self._frames[:, 0] > 0))
        return (self._power / np.maximum(self._frames, 1))[filled]


class _Sound:
    """All of a signal as MP3, which every browser plays, in a temporary file."""

    def __init__(self, source: Source, path: Path) -> None:
        is_long = source.frames > LONG_RECORDING_S * source.rate
        self._rate = MP3_RATES[0] if is_long else next((r for r in MP3_RATES if r >= source.rate), MP3_RATES[-1])
        self._path, self._resampler = path, soxr.ResampleStream(source.rate, self._rate, 1)
        level = COARSE_COMPRESSION if is_long else FINE_COMPRESSION
        self.file = soundfile.SoundFile(path, "w", self._rate, 1, compression_level=level, bitrate_mode="CONSTANT")

    def add(self, samples: Block, is_last: bool = False) -> None:
        try:
            self.file.write(np.clip(self._resampler.resample_chunk(np.ascontiguousarray(samples), is_last), -1, 1))
        except (soundfile.LibsndfileError, AssertionError):
            raise AecError("The report's sound could not be kept. Set TMPDIR to a folder with free space.") from None

    def finish(self) -> None:
        # The silence gives even the shortest sound a whole frame.
        self.add(np.zeros(self._rate // 10, np.float32), is_last=True)
        self.file.close()

    def whole(self) -> Iterator[str]:
        with self._path.open("rb") as file:
            yield from _data_url("audio/mpeg", file)

    def excerpt(self, start_s: float, seconds: float) -> Iterator[str]:
        sound, start = AudioFile(self._path), round(start_s * self._rate)
        samples = StreamReader(sound.blocks(), 1).read(start, min(round(seconds * self._rate), sound.frames - start))
        soundfile.write(wav := io.BytesIO(), np.clip(samples, -1, 1), self._rate, format="WAV")
        return _data_url("audio/wav", io.BytesIO(wav.getvalue()))


class Report:
    """The page shows and plays the first channel."""

    def __init__(self, mic: Source) -> None:
        plots.require_matplotlib()
        self._mic, self._files = mic, ExitStack()
        self._spectrograms = {"Before": _Spectrogram(mic), "After": _Spectrogram(mic)}

    def __enter__(self) -> Self:
        folder = self._files.enter_context(scratch_folder())
        self._sounds = {name: _Sound(self._mic, folder / f"{name}.mp3") for name in self._spectrograms}
        for sound in self._sounds.values():
            self._files.enter_context(sound.file)
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()

    def add(self, step: Step) -> None:
        for name, block in (("Before", step.mic), ("After", step.out)):
            self._spectrograms[name].add(block[:, 0])
            self._sounds[name].add(block[:, 0])

    def write(self, path: Path, summary: Summary, outcome: Outcome, config: Config) -> None:
        for sound in self._sounds.values():
            sound.finish()
        with path.open("w", encoding="utf-8", errors="replace") as file:
            for part in (_opening(summary), self._players(summary, outcome), self._pictures(summary, outcome, config)):
                file.writelines(part)

    def _players(self, summary: Summary, outcome: Outcome) -> Iterator[str]:
        start_s = int(max(min(outcome.worst_s - BEFORE_WORST_S, summary.seconds - WORST_S), 0))
        span = f"{clock(start_s)} to {clock(min(start_s + WORST_S, summary.seconds))}"
        yield _heading("The worst stretch", f"{span}, where the most echo is likely to be left.")
        yield from _row({name: sound.excerpt(start_s, WORST_S) for name, sound in self._sounds.items()})
        yield _heading(
            "The whole recording", "The first channel, as MP3. Judge the voice's quality by the output file."
        )
        yield from _row({name: sound.whole() for name, sound in self._sounds.items()})

    def _pictures(self, summary: Summary, outcome: Outcome, config: Config) -> Iterator[str]:
        powers, canceller = {name: one.power() for name, one in self._spectrograms.items()}, outcome.canceller
        yield _heading("Spectrograms", "What is left after should be the near end's voice and the room's noise.")
        yield _image("Spectrograms before and after", plots.spectrograms(powers, summary.seconds, summary.sample_rate))
        yield _heading(
            "Over time", "ERLE is drawn while the far end sounds. Stretches that may keep their echo are shaded."
        )
        yield _image("ERLE, delay and drift over time", plots.curves(outcome.history, summary.echo_left_s))
        yield _heading("Echo path", "As learned by the end. If it has not died away at the right, lengthen the tail.")
        yield _image("The filter's taps", plots.echo_path(canceller.echo_path, canceller.filter_rate))
        yield _heading("Settings", "Save these as a YAML file to repeat the run.")
        yield f"<pre>{escape(to_yaml(config))}</pre></html>\n"


def _opening(summary: Summary) -> Iterator[str]:
    title = escape(f"Echo report: {Path(summary.mic).name}")
    files = {"Microphone": summary.mic, "Reference": summary.ref, "Output": summary.out}
    yield '<!doctype html><html lang="en"><meta charset="utf-8">\n'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
    yield f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>\n"
    yield from (f"<p>{role}: <code>{escape(name)}</code></p>\n" for role, name in files.items() if name)
    yield from (f'<p class="warning">{escape(warning)}</p>\n' for warning in summary.warnings)
    yield f"<p>{escape(' '.join([summary.verdict(), *summary.notes]))}</p>\n"
    yield f"<p>{LEGEND}</p>\n"
    if summary.echo_found:
        figures = (f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in summary.figures().items())
        yield f'<dl class="row">{"".join(figures)}</dl>\n'


def _heading(title: str, note: str) -> str:
    return f'<h2>{title}</h2><p class="note">{note}</p>\n'


def _row(sources: dict[str, Iterator[str]]) -> Iterator[str]:
    yield '<div class="row">'
    for caption, source in sources.items():
        yield f'<figure><figcaption>{caption}</figcaption><audio controls src="'
        yield from source
        yield '"></audio></figure>\n'
    yield "</div>\n"


def _image(description: str, png: bytes) -> str:
    return f'<img alt="{description}" src="{"".join(_data_url("image/png", io.BytesIO(png)))}">\n'


def _data_url(kind: str, content: BinaryIO) -> Iterator[str]:
    yield f"data:{kind};base64,"
    while piece := content.read(3 << 16):  # A multiple of three bytes needs no padding in Base64.
        yield base64.b64encode(piece).decode()
