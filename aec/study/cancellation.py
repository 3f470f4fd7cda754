"""The experiments that compare the algorithms as echo cancellers.

The paper's acoustic path and its speech are unpublished. An image-method room and the sample
call's voices stand in for them.
"""

import numpy as np
import soundfile
import soxr
from scipy import signal

from aec.canceller import EchoCanceller
from aec.common.resources import data_folder
from aec.config import load_config
from aec.config.settings import Config
from aec.dsp.multiband.algorithms import ALGORITHMS, SPEECH_REGULARIZATION
from aec.study.paths import Array, room_path, shifted
from aec.study.results import Effort, Result, decibels, samples_to_reach, steady_db
from aec.study.scenario import Scenario, paper_config
from aec.study.simulation import RATE, echo_of, mean_deviations, on_all_cores

COMPARED = ("nsaf", "pnsaf", "l1-qnsaf", "a-l1-qnsaf", "pfbs-pnsaf", "auto-pfbs-pnsaf")
RULES = ("ipnlms", "pnlms")
SHIFT_TAPS = 12
ERLE_MEMORY = 0.996  # The paper's chi.
SNR_DB = 30
ROOM_SETTINGS = {  # What the paper retunes for its long rooms.
    "l1-qnsaf": {"threshold": 1e-6},
    "a-l1-qnsaf": {"threshold_floor": 0.002},
    "pfbs-pnsaf": {"threshold": 1e-6},
    "auto-pfbs-pnsaf": {"threshold_floor": 0.001},
}


def _config(algorithm: str, rule: str, **settings: object) -> Config:
    return paper_config(algorithm, zeta=-0.5, proportionate_rule=rule, rho=0.04, gamma=0.01, **settings)


def _acoustic_paths() -> list[Array]:
    path = room_path(0.16, 512, RATE)
    return [path, shifted(path, SHIFT_TAPS)]


def _speech(name: str, rate: int) -> Array:
    samples, own_rate = soundfile.read(data_folder("samples") / name)
    return soxr.resample(samples, own_rate, rate)


def _noise_under(echo: Array, seed: int) -> Array:
    return np.random.default_rng(seed).normal(0, echo.std() * 10 ** (-SNR_DB / 20), echo.size)


def _cancel(config: Config, rate: int, mic: Array, ref: Array) -> Array:
    canceller = EchoCanceller(rate, config)
    padding = (0, canceller.latency_samples)
    return canceller.process(np.pad(mic, padding), np.pad(ref, padding))[canceller.latency_samples :]


def _erle_curve(before: Array, after: Array, memory: float) -> Array:
    heard, left = signal.lfilter([1 - memory], [1, -memory], np.square([before, after]))
    return decibels(heard) - decibels(left)


def _erle_db(before: Array, after: Array) -> float:
    return float(decibels((before @ before) / (after @ after)))


def tracking(effort: Effort) -> Result:
    """All six algorithms on AR input, with the path shifted halfway."""
    result, (path, later) = Result(), _acoustic_paths()
    for rule in RULES:
        panel, configs = result.panel(f"Rule {rule}"), [_config(name, rule) for name in COMPARED]
        curves = mean_deviations(configs, Scenario(path), 40_000, effort.trials, effort.seed, later)
        for name, config, msd in zip(COMPARED, configs, curves, strict=True):
            bands, (first, second) = config.filter.bands, np.split(msd, 2)
            panel.add_msd(name, msd, bands)
            result.figures[f"{rule}, {name}"] = {
                "samples to -20 dB": samples_to_reach(first, 0.01, bands),
                "after the shift": samples_to_reach(second, 0.01, bands),
                "steady (dB)": steady_db(first),
            }
    return result


def speech(effort: Effort) -> Result:
    """All six algorithms on speech, with the path shifted halfway, as the echo removed (ERLE)."""
    result, paths, ref, bands = Result(), _acoustic_paths(), _speech("ref.wav", RATE), 8
    half, taps = ref.size // 2, paths[0].size
    echo = echo_of(ref, paths, half)
    mic = echo + _noise_under(echo, effort.seed)
    spans = {
        "first 2 s (dB)": slice(2 * RATE),
        "2 s before the shift (dB)": slice(half - 2 * RATE, half),
        "2 s after it (dB)": slice(half, half + 2 * RATE),
    }
    for rule in RULES:
        panel = result.panel(f"Rule {rule}", "Seconds", "ERLE (dB)")
        contrast = result.panel(f"Rule {rule}, against {COMPARED[0]}", "Seconds", "Difference in ERLE (dB)")
        for name in COMPARED:
            delta = SPEECH_REGULARIZATION * ref.var() / (taps if ALGORITHMS[name].proportionate else bands)
            out = _cancel(_config(name, rule, taps=taps, subbands=bands, regularization=delta), RATE, mic, ref)
            panel.add(name, np.arange(ref.size) / RATE, _erle_curve(mic, out, ERLE_MEMORY))
            contrast.add(name, panel.curves[0].x, panel.curves[-1].y - panel.curves[0].y)
            result.figures[f"{rule}, {name}"] = {key: _erle_db(mic[span], out[span]) for key, span in spans.items()}
    return result


def rooms(effort: Effort) -> Result:
    """All six algorithms in image-method rooms of 2,048 taps."""
    result = Result()
    configs = [_config(name, "pnlms", **ROOM_SETTINGS.get(name, {})) for name in COMPARED]
    for t60_ms in (160, 400):
        panel, scenario = result.panel(f"T60 {t60_ms} ms"), Scenario(room_path(t60_ms / 1000, 2048, RATE))
        curves = mean_deviations(configs, scenario, 50_000, effort.trials, effort.seed)
        for name, config, msd in zip(COMPARED, configs, curves, strict=True):
            panel.add_msd(name, msd, config.filter.bands)
            result.figures[f"{panel.title}, {name}"] = {
                "samples to -20 dB": samples_to_reach(msd, 0.01, config.filter.bands),
                "steady (dB)": steady_db(msd),
            }
    return result


def double_talk(effort: Effort) -> Result:
    """Beyond the paper: its algorithms beside `linear` while both ends talk."""
    result, rate, taps = Result(), 16000, 2048
    voice = np.trim_zeros(_speech("voice.wav", rate))
    start, margin = 10 * rate, 3 * rate
    end = start + voice.size
    ref = np.resize(_speech("ref.wav", rate), end + 2 * margin)
    echo = echo_of(ref, [room_path(0.16, taps, rate)])
    near = _noise_under(echo, effort.seed)
    near[start:end] += voice * echo.std() / voice.std()
    configs = {name: load_config(name, {"filter.taps": taps, "filter.subbands": 8}) for name in COMPARED}
    configs["linear"] = load_config("linear")

    def echo_left(config: Config) -> Array:
        # The near end's part of the output is what a silent loudspeaker leaves: high-passed, under `linear`.
        return _cancel(config, rate, echo + near, ref) - _cancel(config, rate, near, np.zeros_like(ref))

    spans = {
        "3 s before (dB)": slice(start - margin, start),
        "both talk (dB)": slice(start, end),
        "3 s after (dB)": slice(end, end + margin),
    }
    panel = result.panel(f"Both talk from {start / rate:.0f} to {end / rate:.0f} s", "Seconds", "Echo removed (dB)")
    for name, left in zip(configs, on_all_cores(echo_left, configs.values()), strict=True):
        panel.add(name, np.arange(ref.size) / rate, _erle_curve(echo, left, 1 - 4 / rate))
        result.figures[name] = {key: _erle_db(echo[span], left[span]) for key, span in spans.items()}
    return result
