import numpy as np
import pytest

import aec
from aec.dsp.control.retune import hand_over, successor
from aec.dsp.engine import Engine, run
from simulation.calls import call
from simulation.signals import erle_db


def retuned(scene, preset, overrides):
    """The output around a change of settings in the middle of a block, at 8 s."""
    cut, out = 8 * scene.rate + 123, np.empty_like(scene.mic)
    old = Engine(aec.load_config(preset), scene.rate, 1)
    run(old, scene.mic[:cut], scene.ref[:cut], out[:cut])
    new = successor(old, aec.load_config(preset, overrides))
    hand_over(old, new)
    run(new, scene.mic[cut:], scene.ref[cut:], out[cut:])
    return out


@pytest.mark.parametrize(
    "overrides",
    [
        {"filter.step_size": 0.3},
        {"filter.algorithm": "nsaf"},
        {"filter.subbands": 8},
        {"filter.tail_ms": 400},
        {"filter.tail_ms": 200},
        {"delay.max_ms": 500},
        {"delay.fixed_ms": 150},
        {"delay.search": False, "delay.fixed_ms": 190},
        {"late_tail.start_ms": 64},
        {"late_tail.enabled": False},
        {"suppressor.strength": 1},
    ],
    ids=str,
)
def test_keeps_the_learned_path_and_drift(overrides):
    scene = call(seconds=9, delay_ms=200, drift_ppm=100)
    after = scene.span(8, 8.5)
    assert erle_db(scene.mic[after], retuned(scene, "linear", overrides)[after]) > 24


@pytest.mark.parametrize(
    ("preset", "overrides"),
    [
        ("default", {"suppressor.strength": 0}),
        ("linear", {"suppressor.strength": 1}),
        ("linear", {"delay.hold_mic_ms": 30}),
    ],
    ids=str,
)
def test_keeps_the_path_when_the_filters_rate_or_the_microphones_hold_changes(preset, overrides):
    scene = call(seconds=10, rate=48000, delay_ms=100, drift_ppm=100)
    after = scene.span(8.3, 9.3)
    assert erle_db(scene.mic[after], retuned(scene, preset, overrides)[after]) > 24


@pytest.mark.parametrize("rate", [16000, 48000])
def test_leaves_no_gap_in_the_voice(rate):
    scene = call(seconds=9, rate=rate, voice_from_s=7)
    expected, out = aec.EchoCanceller(rate).process(scene.mic, scene.ref), retuned(scene, "default", {"filter.zeta": 0})
    around = scene.span(8, 8.05)
    assert erle_db(expected[around], (out - expected)[around]) > 20


@pytest.mark.parametrize("rate", [16000, 48000])
def test_a_suppressor_that_is_switched_on_during_a_call_does_not_fade_in(rate):
    scene = call(seconds=9, rate=rate, voice_from_s=7)
    scene.ref[scene.span(7.9)] = 1e-3 * np.random.default_rng(0).normal(size=len(scene.ref[scene.span(7.9)]))
    span, out = scene.span(8.03, 8.06), retuned(scene, "linear", {"suppressor.strength": 1})
    assert erle_db(scene.voice[span], out[span]) < 6


def test_noise_reduction_can_be_switched_on_during_a_call():
    scene = call(seconds=9, rate=48000, noise_db=-20)
    out = retuned(scene, "default", {"noise.reduction_db": 15})
    assert erle_db(out[scene.span(7, 8)], out[scene.span(8.05, 9)]) == pytest.approx(15, abs=2)


def test_the_gain_that_was_learned_is_kept(tmp_path):
    scene, config = call(ref=np.zeros(9 * 16000), voice_from_s=0), tmp_path / "level.yaml"
    config.write_text("gain.target_dbfs: -38")
    out = retuned(scene, config, {"filter.zeta": 0})
    assert erle_db(scene.mic[scene.span(8, 8.5)], out[scene.span(8, 8.5)]) == pytest.approx(12, abs=3)
