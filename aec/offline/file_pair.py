"""Cleans one pair of files, and sums up how it went."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aec.common.progress import Phase, Progress
from aec.config.settings import Config
from aec.errors import AecError
from aec.files import check_ending, check_target, is_same_file, whole_file
from aec.files.destinations import Destination, destination_of
from aec.media.read.audio_file import AudioFile
from aec.media.read.libsndfile_track import RawFormat
from aec.media.read.track import Location
from aec.media.write.writer import audio_writer
from aec.offline.call import Call, Method, Outcome
from aec.offline.checks.history import History
from aec.offline.checks.messages import Names
from aec.offline.cleaning import Step
from aec.offline.report.page import Report
from aec.offline.report.summary import Summary

FINISH_SHARE = 0.05  # The share of the work after the last block: muxing, or a second pass of the encoder.


@dataclass(frozen=True)
class Options(Method):
    mic_channel: int | None = None
    ref_channel: int | None = None
    mic_track: int | None = None
    ref_track: int | None = None
    mic_raw: RawFormat | None = None
    ref_raw: RawFormat | None = None

    @property
    def splits_one_file(self) -> bool:
        """Whether the options say where both signals are in one file."""
        return None not in (self.mic_channel, self.ref_channel) or None not in (self.mic_track, self.ref_track)


class Pair:
    """A microphone's file and its reference's, checked. They can be cleaned any number of times."""

    def __init__(self, mic: Path | Location, ref: Path | Location | None, options: Options) -> None:
        """Without `ref`, the microphone's file holds the reference too."""
        self.mic = AudioFile(mic, options.mic_channel, options.mic_track, options.mic_raw, "mic")
        if ref is None and not options.splits_one_file:
            raise AecError(
                "Give --ref FILE, with what the loudspeaker played. If one file holds both signals, give --mic-track "
                "and --ref-track, or --mic-channel and --ref-channel."
            )
        track, raw = options.ref_track, options.ref_raw
        if ref is None:
            track, raw = track or options.mic_track, raw or options.mic_raw
        self.ref = AudioFile(ref or mic, options.ref_channel, track, raw, "ref")
        self.paths = [self.mic.path, self.ref.path]
        is_one_track = is_same_file(*self.paths) and (options.mic_track or 1) == (track or 1)
        overlap = is_one_track and None in (self.mic.channel, self.ref.channel)
        names = Names(self.mic.part_name, self.ref.part_name, self.mic.is_headerless or self.ref.is_headerless)
        self.call = Call(self.mic, self.ref, options, names, overlap)

    def clean(
        self,
        config: Config,
        out: Path | Destination | None,
        report: Path | None = None,
        progress: Progress = lambda share: None,
        out_name: str | None = None,
    ) -> tuple[Summary, History]:
        """`out_name` is what the summary calls an output that is only temporary."""
        left_out: list[str] = []
        notes: list[str] = []
        output, finish = destination_of(out) if out else None, FINISH_SHARE if out else 0.0
        with ExitStack() as files:
            if report:
                check_target(report, [*self.paths, output.path] if output else self.paths)
                check_ending(report, "a report", (".html", ".htm"))
                page = files.enter_context(Report(self.mic))
                page_file = files.enter_context(whole_file(report, self.mic.path))
            with ExitStack() as audio:
                if output:
                    check_target(output.path, self.paths)
                    writer = audio_writer(output, self.mic, left_out.append, Phase(progress, finish), notes.append)
                    write = audio.enter_context(writer)

                def take(step: Step) -> None:
                    if out:
                        write(step.out)
                    if report:
                        page.add(step)

                outcome = self.call.clean(config, take, Phase(progress, 1 - finish).advance)
            summary = self._sum_up(outcome, out_name or (str(output.path) if output else None), left_out, notes)
            if report:
                page.write(page_file, summary, outcome, config)
        return summary, outcome.history

    def _sum_up(self, outcome: Outcome, out: str | None, left_out: list[str], notes: list[str]) -> Summary:
        history, alignment, found = outcome.history, outcome.alignment, outcome.echo_found
        delays, drifts = (curve[np.isfinite(curve)] for curve in (history.delay_ms, history.drift_ppm))
        if alignment and not delays.size:
            delays, drifts = 1e3 * alignment.delays_s, 1e6 * alignment.slopes
        return Summary(
            mic=self.mic.name,
            ref=self.ref.name,
            out=out,
            seconds=round(self.mic.frames / self.mic.rate, 3),
            sample_rate=self.mic.rate,
            channels=self.mic.channels,
            echo_found=found,
            erle_db=round(history.erle_db(), 2),
            best_erle_db=round(history.best_erle_db(), 2),
            delay_ms=round(_middle(delays), 2) if found and delays.size else None,
            drift_ppm=round(_middle(drifts), 1) + 0.0 if found and delays.size else None,
            warnings=list(dict.fromkeys([*self.mic.warnings, *self.ref.warnings, *outcome.warnings, *left_out])),
            echo_left_s=[[round(one.start_s, 1), round(one.end_s, 1)] for one in outcome.stretches],
            notes=notes,
        )


def _middle(values: np.ndarray) -> float:
    """A median that is one of the values, and not halfway across a gap."""
    return float(np.percentile(values, 50, method="nearest"))
