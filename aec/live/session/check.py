"""Plays a few seconds of speech as a meeting app would, and says in plain words how well a call's route cancels it."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from aec.config.settings import Config
from aec.errors import AecError
from aec.live.realtime.processor import MIC, OUT, REF
from aec.live.session.meters import DEAD_MIC, SILENT_REF_DB, level_db
from aec.live.session.options import Options, sample_speech
from aec.live.session.session import Session
from aec.live.session.status import Status
from aec.native import Samples
from aec.stats import CLIPS

SPEECH_S = 8.0  # The first half is for learning, and the second is measured.
TIMEOUT_S = 30.0
CLIPPED_AMPLITUDE = 0.985  # Under full scale, since resampling rounds flat tops off.
MUCH_CLIPPING_SHARE = 1e-4
GOOD_ERLE_DB = 20.0
INAUDIBLE_DB = -65.0  # What is left at this level is the room's own noise.
LOUD_ECHO_DB = 6.0
LONG_DELAY_MS = 400.0
MUCH_DRIFT_PPM = 50.0
SILENT_REF = (
    "The reference was silent while the speech played. "
    "Unmute the speaker, or name the right one with --speaker or --ref."
)


@dataclass(frozen=True)
class CheckResult:
    status: Status
    mic_is_dead: bool
    mic_db: float
    ref_db: float
    out_db: float
    clipped_share: float
    cable_advice: str | None = None

    @classmethod
    def of(cls, tap: Samples, status: Status) -> "CheckResult":
        late = tap[len(tap) // 2 :]
        levels = level_db(late[:, MIC]), level_db(late[:, REF:]), level_db(late[:, OUT])
        return cls(status, not tap[:, MIC].any(), *levels, float(np.mean(np.abs(tap[:, MIC]) > CLIPPED_AMPLITUDE)))

    @property
    def echo_found(self) -> bool:
        return self.status.state == "cancelling"

    def figures(self) -> dict[str, str]:
        measured = self.status.figures()
        level = f"{self.mic_db:.0f} dBFS, {self.mic_db - self.ref_db:+.0f} dB against what was played"
        return {
            "Delay": measured["delay"] if self.echo_found else "not found",
            "Drift": measured["drift"] if self.echo_found else "not found",
            "Echo level": level,
            "Clipping": f"{self.clipped_share:.2%} of samples" if self.clipped_share else "none",
            "Echo removed": f"{self.mic_db - self.out_db:.1f} dB",
            "Dropouts": measured["dropouts"],
        }

    def advice(self) -> list[str]:
        if self.mic_is_dead:
            return [DEAD_MIC]
        if self.ref_db < SILENT_REF_DB:
            return [self.status.problem or SILENT_REF]
        status, removed_db = self.status, self.mic_db - self.out_db
        rules = [
            (status.problem is not None, status.problem or ""),
            (self.clipped_share > MUCH_CLIPPING_SHARE and status.problem != CLIPS, CLIPS),
            (status.dropouts > 0, "Some audio was lost. Close busy programs, or use a larger --block-ms."),
            (
                not self.echo_found and not status.problem,
                "No echo was found. With headphones that is right. Otherwise turn the speaker up, "
                "and check that these are the right devices.",
            ),
            (
                self.echo_found and self.mic_db - self.ref_db > LOUD_ECHO_DB,
                "The echo is loud. Turn the speaker down, or move it away from the microphone.",
            ),
            (
                self.echo_found and status.delay_ms > LONG_DELAY_MS,
                "The delay is long, as over Bluetooth or a TV. Past 1 s, raise delay.max_ms.",
            ),
            (
                self.echo_found and abs(status.drift_ppm) > MUCH_DRIFT_PPM,
                "The speaker and the microphone run on different clocks. Keep drift.enabled on.",
            ),
        ]
        if removed_db >= GOOD_ERLE_DB or self.out_db < INAUDIBLE_DB:
            verdict = "Echo cancellation works well here."
        else:
            verdict = (
                "Little echo was removed. Keep quiet during the check, turn the speaker down if it distorts, "
                "and switch off the system's own sound effects and noise suppression."
            )
        advice = [text for applies, text in [(self.echo_found, verdict), *rules] if applies]
        return [*advice, self.cable_advice] if self.cable_advice else advice


def run_check(load: Callable[[], Config], block_ms: float, stop: threading.Event) -> CheckResult:
    options = Options(play=sample_speech(), block_ms=block_ms, remembers_rooms=False, plays_as_app=True)
    with Session(load, options) as session:
        tap, deadline = session.tuner.controls.tap, time.monotonic() + TIMEOUT_S
        while tap.written < SPEECH_S * tap.rate and not session.finished:
            if stop.is_set():
                raise AecError("The check was stopped before it had measured anything. Run it again.")
            if time.monotonic() > deadline:
                raise AecError("The devices gave no sound in time. Check them, or choose others from `aec devices`.")
            time.sleep(0.1)
        return replace(CheckResult.of(tap.since(0)[0], session.status()), cable_advice=session.cable_advice)
