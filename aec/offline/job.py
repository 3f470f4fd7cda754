"""Cleans one pair of files, and sums up how it went."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aec.config.settings import Config
from aec.errors import AecError
from aec.files import check_target, whole_file
from aec.media.reading import AudioFile
from aec.offline.alignment import Alignment, align
from aec.offline.cleaning import Cleaner
from aec.offline.history import History
from aec.offline.report import Report
from aec.offline.summary import Summary
from aec.offline.writing import audio_writer

ALIGNMENT_SHARE = 0.15  # Of the work, for the progress bar.

Progress = Callable[[float], None]  # Told each further share of the work that is done.


@dataclass(frozen=True)
class Options:
    mic_channel: int | None = None
    ref_channel: int | None = None
    two_pass: bool = False
    aligns: bool = True


def reference_path(mic: Path, ref: Path | None, options: Options) -> Path:
    """The microphone's file may hold the reference too."""
    if ref is None and None in (options.mic_channel, options.ref_channel):
        raise AecError("Give --ref FILE, or both --mic-channel and --ref-channel if one file holds the two signals.")
    return ref or mic


class Pair:
    """A microphone's file and its reference's, checked. They can be cleaned any number of times."""

    def __init__(self, mic: Path, ref: Path, options: Options) -> None:
        self.mic, self.ref = AudioFile(mic, options.mic_channel), AudioFile(ref, options.ref_channel)
        self.paths = [mic, ref]
        self.seconds = self.mic.frames / self.mic.rate
        self._options, self._needs_aligning = options, options.aligns
        self._alignment: Alignment | None = None

    def clean(
        self, config: Config, out: Path | None, report: Path | None = None, progress: Progress = lambda share: None
    ) -> tuple[Summary, History]:
        history = History(self.seconds)
        with ExitStack() as files:
            if out:
                check_target(out, self.paths)
                write = files.enter_context(audio_writer(out, self.mic))
            if report:
                check_target(report, [*self.paths, *filter(None, [out])])
                page, page_file = Report(self.mic), files.enter_context(whole_file(report))
            share = 1 - self._align(progress)
            cleaner = Cleaner(self.mic, self.ref, config, self._alignment)
            for step in cleaner.steps(self._options.two_pass):
                history.add(step)
                if out:
                    write(step.out)
                if report:
                    page.add(step)
                progress(share * len(step.out) / self.mic.frames)
            summary = self._sum_up(history, out)
            if report:
                page_file.write_text(page.html(summary, history, cleaner.cancellers[0], config), "utf-8", "replace")
        return summary, history

    def _align(self, progress: Progress) -> float:
        """Return the share of the work that this took."""
        if not self._needs_aligning:
            return 0.0
        self._alignment = align(self.mic, self.ref, lambda seconds: progress(ALIGNMENT_SHARE * seconds / self.seconds))
        self._needs_aligning = False
        return ALIGNMENT_SHARE

    def _sum_up(self, history: History, out: Path | None) -> Summary:
        delays, drifts = (curve[np.isfinite(curve)] for curve in (history.delay_ms, history.drift_ppm))
        if self._alignment and not delays.size:
            delays, drifts = 1e3 * self._alignment.delays_s, 1e6 * self._alignment.slopes
        # Without an echo, a filter can still fit the microphone for a moment.
        found = self._alignment is not None or delays.size > len(history.times_s) / 4
        return Summary(
            mic=str(self.mic.path),
            ref=str(self.ref.path),
            out=str(out) if out else None,
            seconds=round(self.seconds, 3),
            sample_rate=self.mic.rate,
            channels=self.mic.channels,
            echo_found=found,
            erle_db=round(history.erle_db(), 2),
            best_erle_db=round(history.best_erle_db(), 2),
            delay_ms=round(float(np.median(delays)), 2) if found else None,
            drift_ppm=round(float(np.median(drifts)), 1) if found else None,
            warnings=self._warnings(history, found),
        )

    def _warnings(self, history: History, found: bool) -> list[str]:
        mic, ref = self.mic.path, self.ref.path
        if history.mic_is_silent:
            return [f"No echo found: {mic} is silent. Check the recording and its channel."]
        if self._are_identical():
            return [
                f"{mic} and {ref} are the same audio, so the voice is removed too. Give the loudspeaker's signal "
                "as --ref; if one file holds both, choose --mic-channel and --ref-channel."
            ]
        if not found and not history.problems():
            cause = f"{ref} is silent" if history.ref_is_silent else f"{mic} shows no trace of {ref}"
            return [f"No echo found: {cause}. Check that both are from one call, and start within 10 s of each other."]
        if self._alignment and self._alignment.looks_swapped:
            return [f"The files look swapped: {ref} seems to hold the echo of {mic}. Try exchanging --mic and --ref."]
        return [f"From {start_s:.0f} s: {problem}" for problem, start_s in history.problems().items()]

    def _are_identical(self) -> bool:
        if self.mic.frames != self.ref.frames:
            return False
        if self.mic.path.samefile(self.ref.path) and None in (self.mic.channel, self.ref.channel):
            return True
        return all(map(np.array_equal, self.mic.blocks(), self.ref.blocks()))
