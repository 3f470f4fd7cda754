"""Simulated calls, one setting for each way in which a real one goes wrong."""

from dataclasses import dataclass

import numpy as np
import soxr
from scipy import signal

import aec
from tests import calls

EVENT_S = 8


@dataclass
class Call:
    rate: int
    mic: np.ndarray
    ref: np.ndarray
    voice: np.ndarray

    def run(self, preset="linear", overrides=None):
        """Clean the call. Sets `canceller`, and `out`, which lines up with `mic`."""
        self.canceller = aec.EchoCanceller(self.rate, aec.load_config(preset, overrides), self.ref.ndim)
        latency = self.canceller.latency_samples
        padded = (np.concatenate([x, np.zeros((latency, *x.shape[1:]), x.dtype)]) for x in (self.mic, self.ref))
        self.out = self.canceller.process(*padded)[latency:]
        return self

    def span(self, start_s, end_s=None):
        return slice(round(start_s * self.rate), None if end_s is None else round(end_s * self.rate))

    def erle_db(self, start_s, end_s=None):
        return calls.erle_db(self.mic[self.span(start_s, end_s)], self.out[self.span(start_s, end_s)])

    def voice_db(self, start_s, end_s=None):
        """The voice, high-passed as the presets do, over all else in the output."""
        voice = highpassed(self.voice, self.rate)[self.span(start_s, end_s)]
        return calls.erle_db(voice, self.out[self.span(start_s, end_s)] - voice)


def highpassed(samples, rate):
    return signal.sosfilt(signal.butter(2, 70, "high", fs=rate, output="sos"), samples)


def chords(rng, seconds, rate):
    """Sustained chords on a steady beat: tonal and periodic."""
    time = np.arange(rate // 2) / rate
    shape = np.minimum(np.minimum(time, time[::-1]) / 0.01, 1) * np.exp(-2 * time)
    roots = 196 * 2 ** (rng.choice([0, 2, 5, 7, 9], 2 * seconds) / 12)
    partials = [(k * ratio, 1 / k) for ratio in (1, 1.26, 1.498) for k in range(1, 8)]
    music = np.concatenate([shape * sum(a * np.sin(2 * np.pi * f * r * time) for r, a in partials) for f in roots])
    return calls.LEVEL * music / music.std()


def call(
    seed=0, seconds=14, rate=16000, ref=None, delay_ms=80, jump_ms=0, drift_ppm=0, moves=False, t60_s=0.3,
    echo_db=0, voice_from_s=None, loudspeaker=None, noise_db=-55,
):  # fmt: skip
    """A jump or a move happens at EVENT_S. Levels are against the near-end voice."""
    rng = np.random.default_rng(seed)
    if ref is None:
        ref = np.roll(calls.far_speech(seconds, rate), -seed * rate)
    length, event = len(ref), EVENT_S * rate
    echo = np.zeros(length)
    for played in ref.reshape(length, -1).T.astype(float):
        played = loudspeaker(played) if loudspeaker else played
        if drift_ppm:
            played = soxr.resample(np.pad(played, (0, rate)), rate, rate * (1 + drift_ppm * 1e-6), "VHQ")
        first = calls.room(rng, rate, t60_s)
        second = calls.room(rng, rate, t60_s) if moves else first
        for room, ms, part in ((first, delay_ms, slice(event)), (second, delay_ms + jump_ms, slice(event, None))):
            echo[part] += signal.fftconvolve(played, np.pad(room, (round(ms * rate / 1000), 0)))[:length][part]
    voice = np.zeros(length)
    if voice_from_s is not None:
        start = round(voice_from_s * rate)
        voice[start:] = calls.near_speech(length / rate, rate)[: length - start]
    noise = rng.normal(0, calls.LEVEL * 10 ** (noise_db / 20), length)
    mic = echo * calls.LEVEL * 10 ** (echo_db / 20) / (echo.std() + 1e-30) + voice + noise
    return Call(rate, mic.astype(np.float32), ref.astype(np.float32), voice)
