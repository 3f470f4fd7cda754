"""Finds the echo's exact place after a gap, before the filter gets there.

Times place a stream's next stretch only to some milliseconds, and the filter needs a tenth of a sample. The engine can
find a moved echo by itself, but lets some through meanwhile, and takes long under a voice. A meeting's tracks can wait,
so the known echo path is tried on the next half second, and the engine is told the result.
"""

import math
from collections import deque
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from aec.clocks.reader import Reader
from aec.clocks.timeline import Timeline
from aec.dsp.alignment.drift import drift_ppm
from aec.dsp.control.hints import expect_echo, shift_echo
from aec.dsp.engine import Engine
from aec.dsp.recovery import states
from aec.meeting.echo_timing import peak_delay_s
from aec.meeting.first_echo import LEAST_DELAY_S
from aec.meeting.pairing import STEP_S, Pairing
from aec.native import Samples

LOOKAHEAD_S = 0.45
RANGE_S = 0.2  # The echo is sought this far to either side.
LONG_SILENCE_S = 0.5  # The delay is also checked after this much digital silence, in which drift goes unseen.
TRY_S = 0.1  # The time between tries, and the shortest window.
LONGEST_WINDOW_S, BEHIND_S = 0.8, 0.35  # Up to that much of a window may lie behind the filter.
# Tries go on for this much of the reference's sound once one has succeeded, and for that much if none does.
REFINING_S, SEEKING_S = 0.6, 3.0
HALF_LEARNED_S = 0.3  # A path that is not yet proven is tried once it has learned for this long.
BAND_HZ = (200, 3800)
SMOOTHING_HZ = 16  # Each frequency is weighed by the two signals' levels around it, within a voice's harmonic.
CLEAR_SCORE = 7.0  # A peak must stand this many deviations over the other shifts.
FAR_SHIFT_SHARE = 0.5  # The farthest shift loses this share of its score, since times are seldom that wrong.
SIGNIFICANT_DEVIATIONS = 3.0  # A smaller shift is left to the drift tracker.


class Shift(NamedTuple):
    samples: float  # Positive if the echo comes later than expected.
    deviation: float


class Realignment:
    """Call `look` after each `advance` of the pairing, and `prepare` before each of its steps."""

    def __init__(self, pairing: Pairing, engine: Engine) -> None:
        self._pairing, self._engine = pairing, engine
        self._mic, self._ref = (Reader(stream.ring, engine.linear.rate) for stream in (pairing.mic, pairing.ref))
        # From these frames of each stream on, the echo may have moved. The filter has yet to reach them.
        self._mic_starts, self._ref_starts = deque[int](), deque[int]()
        self._start: int | None = None  # The microphone's position at the last such frame, until the echo is found.
        self._gap_ends = {pairing.mic: 0, pairing.ref: 0}
        self._jumps = self._silent = self._tried_at = 0
        self._sound_s, self._is_found = 0.0, False

    def look(self) -> None:
        pairing, rate = self._pairing, self._pairing.ref.ring.rate
        self._mic_starts += (gap.stop for gap in self._new_gaps(pairing.mic))
        gaps, sounds = self._new_gaps(pairing.ref), pairing.newest_ref.any()
        if not gaps and sounds and self._silent > LONG_SILENCE_S * rate:
            onset = pairing.ref.ring.written - len(pairing.newest_ref)
            gaps = [range(onset - self._silent, onset)]
        self._ref_starts += (max(gap.start, gap.stop - round(RANGE_S * rate)) for gap in gaps)
        self._silent = 0 if sounds else self._silent + len(pairing.newest_ref)

    def prepare(self) -> None:
        pairing, engine = self._pairing, self._engine
        if pairing.jumps > self._jumps:
            self._jumps = pairing.jumps
            self._ref_starts.appendleft(round(pairing.reader.position))
        if self._start is None and not (self._mic_starts or self._ref_starts):
            return
        end = self._reach_starts()
        if self._start is None or pairing.position < self._tried_at + TRY_S * engine.rate:
            return
        self._tried_at, start = pairing.position, max(self._start, pairing.position - round(BEHIND_S * engine.rate))
        ends = (gap.start for gap in pairing.mic.gaps if gap.stop > start)
        if (end := min(end, start + round(LONGEST_WINDOW_S * engine.rate), *ends)) - start >= TRY_S * engine.rate:
            self._try(start, end)
        if self._sound_s >= (REFINING_S if self._is_found else SEEKING_S):
            self._start = None

    def _new_gaps(self, stream: Timeline) -> list[range]:
        """Those after which the stream has gone on since the last look."""
        seen = self._gap_ends[stream]
        new = takewhile(lambda gap: gap.stop > seen, reversed(stream.gaps))
        gaps = [gap for gap in new if gap.stop < stream.sound_end][::-1]
        self._gap_ends[stream] = gaps[-1].stop if gaps else seen
        return gaps

    def _reach_starts(self) -> int:
        """Take the starts that the filter reaches in the next step, and return where the one after them lies."""
        pairing, engine = self._pairing, self._engine
        now, end = pairing.position - engine.hold, pairing.front
        ref_now = self._ref_frame_at(now)
        for starts, origin, step in ((self._mic_starts, now, 1.0), (self._ref_starts, ref_now, pairing.reader.step)):
            while starts and (position := now + round((starts[0] - origin) / step)) < now + STEP_S * engine.rate:
                starts.popleft()
                self._start, self._tried_at = max(position, self._start or position), now - engine.rate
                self._sound_s, self._is_found = 0.0, False
            end = min(end, position) if starts else end
        return end

    def _ref_frame_at(self, position: float) -> float:
        """The reference's frame that the filter's first tap gets at this position of the microphone."""
        pairing, engine, linear = self._pairing, self._engine, self._engine.linear
        ahead = (position - pairing.position + engine.hold) * (1 - 1e-6 * drift_ppm(linear.tracker))
        ahead -= linear.filter.line.delay * engine.rate / linear.rate
        return float(pairing.reader.position + ahead * pairing.reader.step * (1 + pairing.reader.trim))

    def _try(self, start: int, end: int) -> None:
        """Try the path on the microphone from `start` to `end`."""
        engine, linear = self._engine, self._engine.linear
        path, reach, scale = linear.path(), round(RANGE_S * linear.rate), engine.rate / linear.rate
        count, first = round((end - start) / scale), start - (reach + path.shape[1]) * scale
        self._mic.position, self._ref.position = start, self._ref_frame_at(first)
        self._ref.trim = (self._ref_frame_at(first + scale) - self._ref.position) / self._ref.step - 1
        ref, recovery = self._ref.read(count + 2 * reach + path.shape[1]), engine.recovery
        if not ref[path.shape[1] :].any():
            return
        self._sound_s += TRY_S
        has_path = states.is_proven(recovery.state) or (
            recovery.state == states.LEARNING and recovery.state_sound_s > HALF_LEARNED_S
        )
        # A match before the reference, by more than the times can be wrong, is the user's voice and its returning copy.
        jitter_s = 0.0 if recovery.voice.lead_samples else self._pairing.mic.jitter_s + self._pairing.ref.jitter_s
        earliest = -round(max(linear.filter.line.delay, jitter_s * linear.rate))
        if has_path and (shift := find_shift(self._mic.read(count)[:, 0], ref, path, reach, earliest, linear.rate)):
            self._is_found = True
            if recovery.state == states.ABSENT:
                expect_echo(engine)
            if abs(shift.samples) > SIGNIFICANT_DEVIATIONS * shift.deviation:
                self._apply(shift)
            if states.has_echo(recovery.state):
                self._pairing.follow_echo(peak_delay_s(engine))

    def _apply(self, shift: Shift) -> None:
        """Move the engine's delay. If too little of that would be left, the reference moves too."""
        linear = self._engine.linear
        delay_s = (linear.filter.line.delay + shift.samples - linear.fixed_delay) / linear.rate
        moved_s = self._pairing.move_reference(LEAST_DELAY_S - delay_s) if delay_s < LEAST_DELAY_S / 4 else 0.0
        shift_echo(self._engine, shift.samples + moved_s * linear.rate, shift.deviation**2)


def find_shift(mic: Samples, ref: Samples, path: Samples, reach: int, earliest: int, rate: int) -> Shift | None:
    """Where the echo of `ref` through `path` lies in `mic`, or None if that is not clear.

    With no shift, `mic` starts `reach` samples and the path's length into `ref`. Shifts are tried from `earliest`
    to `reach`. This is a generalised cross-correlation, with the smoothed coherence transform (SCOT) as its weighting.
    """
    size, taps = 1 << len(ref).bit_length(), path.shape[1]
    echo = np.fft.irfft((np.fft.rfft(ref.T, size) * np.fft.rfft(path, size)).sum(axis=0))[taps : len(ref)]
    heard, expected = np.fft.rfft(_tapered(mic, rate), size), np.fft.rfft(_tapered(echo, rate), size)
    band = slice(*(round(hz * size / rate) for hz in BAND_HZ))
    kernel = np.hanning(2 * round(SMOOTHING_HZ * size / rate) + 1)
    powers = [np.convolve(np.abs(spectrum[band]) ** 2, kernel, "same") for spectrum in (heard, expected)]
    cross = np.zeros_like(heard)
    cross[band] = expected[band] * heard[band].conj() / np.sqrt(powers[0] * powers[1] + 1e-60)
    scores = np.fft.irfft(cross)[: 2 * reach + 1]
    noise = max(math.sqrt(2 * np.sum(np.abs(cross) ** 2)) / size, scores.std())
    scores *= 1 - FAR_SHIFT_SHARE * np.abs(np.linspace(-1, 1, len(scores)))
    if not scores[peak := int(scores[: reach - earliest + 1].argmax())] > CLEAR_SCORE * noise:
        return None
    lag, frequencies = float(peak), 2 * np.pi * np.arange(band.start, band.stop) / size
    for _ in range(3):  # Newton's method, for the top of the peak between the samples.
        turned = cross[band] * np.exp(1j * frequencies * lag)
        curvature = np.sum(frequencies**2 * turned.real)
        lag -= min(max(np.sum(frequencies * turned.imag) / curvature, -0.5), 0.5)
    # Neighbouring bins are not independent, since the window is shorter than the transform.
    variance = np.sum((frequencies * turned.imag) ** 2) / curvature**2 * size / len(mic)
    return Shift(reach - lag, math.sqrt(variance))


def _tapered(samples: np.ndarray, rate: int) -> np.ndarray:
    """With 5 ms faded at each end, since the weighting would make a cut as loud as all the rest."""
    edge = np.arange(len(samples)) / (0.005 * rate)
    return samples * np.minimum(np.minimum(edge, edge[::-1]), 1)
