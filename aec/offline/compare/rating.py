"""Rates a config on a recording: how much echo it removes, and how much of a voice it loses.

A first cleaning, with the preset `default`, shows in which steps the far end is alone, and how loud the room's noise
is. Each config then cleans the recording twice: as it is, and with a known voice added to some of those steps.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aec.common.progress import Phase, Progress
from aec.config import load_config
from aec.config.settings import Config
from aec.offline.call import Call
from aec.offline.checks.history import ACTIVE_POWER_SHARE
from aec.offline.cleaning import STEP_S
from aec.offline.compare.cells import TINY, Cells, EchoRemoved, Excess, VoiceLost
from aec.offline.compare.known_voice import WithVoice

VOICE_PROBABILITY = 0.5  # From here on, a step may hold the user's voice.
LEAST_ALONE_S = 3.0  # With less of the far end alone, the echo is not rated, and the voice goes over double talk too.
# The known voice waits while the canceller learns the room, and then takes turns with the echo alone.
LEARNING_S, PHRASE_S, PAUSE_S = 2.0, 2.0, 1.0
LEAST_VOICE_TO_NOISE_RATIO = 30.0  # The voice is as loud as the echo, but has at least this times the noise's power.
QUIET_QUANTILE = 0.1  # Of steps that may hold a voice, this share is taken to hold only noise.


class EchoRating(NamedTuple):
    removed_db: float  # With the far end alone, down to the room's noise and no further.
    over_noise_db: float  # How far the output stands over that noise there.
    over_voice_db: float  # How far it stands over the noise and the known voice, where that speaks.


class Rating(NamedTuple):
    voice_lost_db: float
    echo: EchoRating | None  # None unless the far end is alone for LEAST_ALONE_S.


def rate_all(call: Call, configs: Mapping[str, Config], progress: Progress = lambda share: None) -> dict[str, Rating]:
    share = 1 / (1 + 2 * len(configs))  # Of the work, for one cleaning.
    rater = _Rater(call, Phase(progress, share).advance)
    return {name: rater.rate(config, Phase(progress, 2 * share).advance) for name, config in configs.items()}


class _Rater:
    def __init__(self, call: Call, progress: Progress) -> None:
        self._call, cells, rows = call, Cells(call.mic.rate, call.mic.channels, signals=2), []
        for step in call.best_steps():
            powers = map(cells.mean_powers, cells.spectra(step.mic, step.out))
            rows.append((step.ref_power, step.voice_probability, *powers))
            progress(len(step.out) / call.mic.frames)
        ref_powers, probabilities, mic_powers, out_powers = map(np.array, zip(*rows, strict=True))
        sounds = mic_powers.any(axis=1) & (ref_powers > ACTIVE_POWER_SHARE * ref_powers.mean())
        self._is_alone = sounds & (probabilities < VOICE_PROBABILITY)
        self._rates_echo = self._is_alone.sum() * STEP_S >= LEAST_ALONE_S
        if self._rates_echo:  # `default` leaves the room's noise there, and seldom more.
            chosen, self._noise = self._is_alone, np.median(out_powers[self._is_alone], axis=0) + TINY
        else:
            chosen = sounds if sounds.any() else np.ones_like(sounds)
            self._noise = np.quantile(out_powers, QUIET_QUANTILE, axis=0) + TINY
        self._voice_power = max(mic_powers[chosen].sum(axis=1).mean(), LEAST_VOICE_TO_NOISE_RATIO * self._noise.sum())
        self._has_voice = _in_phrases(chosen)
        self._with_voice = WithVoice(call.mic, self._has_voice, float(np.sqrt(self._voice_power)))

    def rate(self, config: Config, progress: Progress) -> Rating:
        config = load_config(config, {"gain.target_dbfs": None})  # Gain would pass for echo removed, or for voice kept.
        call, noise = self._call, self._noise
        cells, start = Cells(call.mic.rate, call.mic.channels, signals=4), 0
        removed, over_noise, over_voice = EchoRemoved(noise), Excess(), Excess()
        lost = VoiceLost(self._voice_power, len(noise))
        steps = call.steps(config), call.steps(config, self._with_voice), self._is_alone, self._has_voice
        for plain, spoken, is_alone, has_voice in zip(*steps, strict=True):
            added = self._with_voice.voice(start, len(plain.mic))
            mic, out, voice, spoken_out = cells.spectra(plain.mic, plain.out, added, spoken.out)
            if is_alone:
                left = cells.powers(out)
                removed.add(cells.powers(mic), left)
                over_noise.add(left, noise)
            if has_voice:
                known = cells.powers(voice)
                # Without the sound that both runs leave, the voice's gain is known far more exactly.
                lost.add(known, cells.sums((spoken_out - out) * voice.conj()))
                over_voice.add(cells.powers(spoken_out), known + noise)
            start += len(added)
            progress(len(added) / call.mic.frames)
        return Rating(lost.db, EchoRating(removed.db, over_noise.db, over_voice.db) if self._rates_echo else None)


def _in_phrases(chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Those of the chosen steps in which the known voice speaks."""
    times_s = (np.cumsum(chosen) - 1) * STEP_S
    times_s -= min(LEARNING_S, times_s[-1] / 2)
    return chosen & (times_s >= 0) & (times_s % (PHRASE_S + PAUSE_S) < PHRASE_S)
