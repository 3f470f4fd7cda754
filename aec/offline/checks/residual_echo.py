"""Finds the stretches of an output that keep their echo.

A low ERLE does not show one, since a voice that is rightly kept lowers it too. So the microphone and the output
are both correlated with the reference. A voice adds to neither, and their ratio is the share of the echo that passed.
"""

from enum import Enum, auto
from itertools import groupby
from typing import NamedTuple

import numpy as np

from aec.media.streams import Block, mixed, resampled
from aec.offline.align.correlation import NARROW_LAGS, find
from aec.offline.align.survey import Survey
from aec.offline.align.traces import RATE, whitened
from aec.offline.checks.missing_reference import ACTIVE_POWER_SHARE, AUDIBLE_POWER_SHARE, MissingReference

WINDOW_S = 2.0
REMOVED_POWER_SHARE = 0.1  # An output with less than this share of the microphone's power needs no closer look.
CLEAR_SCORE = 7.0  # Under this, the ratio is mostly chance.
PASSED_AMPLITUDE_SHARE = 0.4  # Echo is kept if this share of its amplitude passes: 8 dB removed, or less.
ECHO_POWER_RANGE_RATIO = 4.0  # A microphone within this factor of the usual echo's power may hold one.
LEAST_KEPT_WINDOWS = 2  # Kept echo is reported from this many windows on. A filter may need one to learn.
LEAST_UNTRACED_WINDOWS = 4  # A missing echo is reported from this many on. A conversation may lack echo for three.


class Cause(Enum):
    KEPT = auto()  # The echo was measured in the output.
    UNTRACED = auto()  # The far end sounds and the microphone too, but neither is like the other.
    NO_REFERENCE = auto()


class Stretch(NamedTuple):
    start_s: float
    end_s: float
    cause: Cause


class _Window(NamedTuple):
    start_s: float
    end_s: float
    mic_power: float
    out_power: float
    is_sounding: bool
    passed: float | None  # The share of the echo's amplitude that passed. None where no echo stands clear.


class ResidualEcho:
    """The survey says where the echo is, whether or not the canceller was told."""

    def __init__(self, survey: Survey, rate: int) -> None:
        self._played, self._alignment, self._rate = survey.far_trace, survey.echo, rate
        self._turns, self._voice_lead_s = survey.turns, survey.voice_lead_s
        self._pending: list[Block] = []
        self._windows: list[_Window] = []
        self._position, self._missing_reference = 0, MissingReference(survey.ref_trace, rate)

    def add(self, mic: Block, out: Block) -> None:
        self._pending.append(np.hstack(list(mixed([mic, out], 1))))
        if sum(map(len, self._pending)) >= round(WINDOW_S * self._rate) - 2:
            self._close_window()

    def stretches(self) -> list[Stretch]:
        """The stretches that keep their echo, in order. Call it at the end."""
        self._close_window()
        removed = [one.mic_power for one in self._windows if one.is_sounding and _is_removed(one)]
        traced = [one.mic_power for one in self._windows if one.passed is not None]
        if not self._alignment or not (removed or traced):
            return []
        echo_power = float(np.median(removed or traced))
        uncovered = self._missing_reference.spans(self._alignment, self._position / self._rate, echo_power)
        found = [Stretch(*span, Cause.NO_REFERENCE) for span in uncovered]
        judged = [(one, _verdict(one, echo_power)) for one in self._windows]
        telling = [(one, verdict) for one, verdict in judged if verdict or _is_removed(one) and one.is_sounding]
        for is_suspect, group in groupby(telling, lambda pair: pair[1] is not None):
            run = list(group)
            kept = sum(verdict is Cause.KEPT for _, verdict in run)
            if is_suspect and (kept >= LEAST_KEPT_WINDOWS or len(run) >= LEAST_UNTRACED_WINDOWS):
                cause = Cause.KEPT if kept >= len(run) / 2 else Cause.UNTRACED
                found.append(Stretch(run[0][0].start_s, run[-1][0].end_s, cause))
        return sorted(found, key=lambda stretch: stretch[:2])

    def worst_s(self) -> float:
        """When the loudest echo is most likely left: by what is measured, or else by the output's power."""

        def left(one: _Window) -> tuple[bool, bool, float]:
            is_echo_alone = one.out_power < REMOVED_POWER_SHARE * one.mic_power
            share = one.passed**2 if one.passed is not None and one.passed > PASSED_AMPLITUDE_SHARE / 2 else 0.0
            power = one.out_power if is_echo_alone or not share else share * one.mic_power
            return one.is_sounding, is_echo_alone or share > 0, power

        return max(self._windows, key=left).start_s

    def _close_window(self) -> None:
        if not self._pending:
            return
        both, self._pending = np.concatenate(self._pending), []
        start_s, seconds = self._position / self._rate, len(both) / self._rate
        self._position += len(both)
        self._missing_reference.add(both)
        mic_power, out_power = np.square(both, dtype=float).mean(axis=0)
        played_s = start_s - (self._alignment.delay_s(start_s + seconds / 2) if self._alignment else 0.0)
        is_sounding = self._played.powers(played_s, seconds).mean() > ACTIVE_POWER_SHARE * self._played.mean_power
        is_sounding &= not (self._alignment and self._alignment.is_in_gap(start_s + seconds / 2))
        is_sounding &= not (self._turns and self._turns.is_users(start_s, start_s + seconds))
        needs_look = (
            is_sounding and self._alignment and out_power > REMOVED_POWER_SHARE * mic_power and seconds > WINDOW_S / 2
        )
        passed = self._passed(both, played_s) if needs_look else None
        self._windows.append(_Window(start_s, start_s + seconds, mic_power, out_power, bool(is_sounding), passed))

    def _passed(self, both: Block, played_s: float) -> float | None:
        low = np.concatenate(list(resampled([both], self._rate, RATE)))
        mic, out = next(whitened([low], 2))[0].T
        played = self._played.sound(round(played_s * RATE) - NARROW_LAGS, len(mic) + 2 * NARROW_LAGS)
        echoes = (one for one in find(mic, played) if one.delay_s > -self._voice_lead_s / 2)
        if not (echo := next(echoes, None)) or echo.score < CLEAR_SCORE:
            return None
        ref = played[NARROW_LAGS - round(echo.delay_s * RATE) :][: len(mic)]
        return float(abs(out @ ref) / (abs(mic @ ref) + 1e-9))


def _is_removed(one: _Window) -> bool:
    return (
        one.out_power < REMOVED_POWER_SHARE * one.mic_power
        or one.passed is not None
        and one.passed <= PASSED_AMPLITUDE_SHARE
    )


def _verdict(one: _Window, echo_power: float) -> Cause | None:
    if not one.is_sounding or _is_removed(one):
        return None
    if one.passed is not None:
        return Cause.KEPT if one.out_power > AUDIBLE_POWER_SHARE**2 * echo_power else None
    is_like_echo = (
        1 / ECHO_POWER_RANGE_RATIO < one.mic_power / echo_power < ECHO_POWER_RANGE_RATIO
        and one.out_power > one.mic_power / 2
    )
    return Cause.UNTRACED if is_like_echo else None
