"""Above 8 kHz, where nothing is subtracted."""

import numpy as np
import pytest
from scipy import signal

from simulation.calls import call
from simulation.signals import erle_db
from simulation.sources import far_speech


def band(samples, rate, low_hz, high_hz):
    return signal.sosfiltfilt(signal.butter(8, (low_hz, high_hz), "bandpass", fs=rate, output="sos"), samples)


def with_treble(speech, seed):
    """Add hiss from 9 to 18 kHz that follows the speech's upper band, as fricatives do."""
    hiss = band(np.random.default_rng(seed).normal(size=len(speech)), 48000, 9000, 18000)
    envelope = signal.sosfilt(signal.butter(1, 40, fs=48000, output="sos"), np.abs(band(speech, 48000, 3000, 7500)))
    return speech + hiss * envelope


def test_at_48_khz_echo_above_8_khz_goes_and_the_voice_keeps_its_treble():
    ref = with_treble(far_speech(16, 48000), 0) * (np.arange(16 * 48000) < 13 * 48000)
    scene = call(rate=48000, ref=ref, voice_from_s=9)
    voice = with_treble(scene.voice, 1)
    scene.mic += voice - scene.voice
    mic, out, voice = (band(samples, 48000, 9000, 18000) for samples in (scene.mic, scene.run("default").out, voice))
    alone, both, after = scene.span(3, 9), scene.span(9, 13), scene.span(14)
    assert erle_db(mic[alone], out[alone]) > 30
    assert erle_db(voice[both], out[both]) == pytest.approx(0, abs=3)
    assert erle_db(mic[after], out[after]) == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("rate", [32000, 44100, 48000])
def test_cymbals_go_while_a_voice_talks_over_them(rate):
    time = np.arange(14 * rate) / rate
    cymbals = band(np.random.default_rng(0).normal(size=len(time)), rate, 9000, 14000) * np.exp(-(time % 0.3) / 0.05)
    scene = call(rate=rate, ref=far_speech(14, rate) + 0.15 * cymbals, voice_from_s=8).run("default")
    mic, out = (band(samples, rate, 9000, 14000)[scene.span(8)] for samples in (scene.mic, scene.out))
    assert erle_db(mic, out) > 28
    assert np.median([scene.voice_db(second, second + 1) for second in range(8, 14)]) > 22


def test_each_band_of_the_treble_has_a_gain_of_its_own():
    rate, rng = 48000, np.random.default_rng(0)
    time = np.arange(14 * rate) / rate
    shaker = band(rng.normal(size=len(time)), rate, 15500, 19000) * np.exp(-(time % 0.2) / 0.06)
    scene = call(rate=rate, ref=far_speech(14, rate) + 0.15 * shaker, voice_from_s=8)
    sibilants = band(with_treble(scene.voice, 1), rate, 9000, 10500)
    scene.mic += sibilants
    mic, out = scene.mic[scene.span(8)], scene.run("default").out[scene.span(8)]
    assert erle_db(band(mic, rate, 15500, 19000), band(out, rate, 15500, 19000)) > 25
    assert erle_db(sibilants[scene.span(8)], band(out, rate, 9000, 10500)) < 6
