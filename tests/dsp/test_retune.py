import numpy as np
import pytest

import aec
from aec.dsp.engine import Engine, run
from aec.dsp.retune import hand_over
from simulation.calls import call
from simulation.signals import erle_db


def retuned(scene, preset, overrides):
    """The output around a change of settings in the middle of a block, at 8 s."""
    cut, out = 8 * scene.rate + 123, np.empty_like(scene.mic)
    old, new = (Engine(aec.load_config(preset, changes), scene.rate, 1) for changes in ({}, overrides))
    run(old, scene.mic[:cut], scene.ref[:cut], out[:cut])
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
        {"suppressor.strength": 1},
    ],
    ids=str,
)
def test_keeps_the_learned_path_and_drift(overrides):
    scene = call(seconds=9, delay_ms=200, drift_ppm=100)
    after = scene.span(8, 8.5)
    assert erle_db(scene.mic[after], retuned(scene, "linear", overrides)[after]) > 24


@pytest.mark.parametrize("rate", [16000, 48000])
def test_leaves_no_gap_in_the_voice(rate):
    scene = call(seconds=9, rate=rate, voice_from_s=7)
    expected, out = aec.EchoCanceller(rate).process(scene.mic, scene.ref), retuned(scene, "default", {"filter.zeta": 0})
    around = scene.span(8, 8.05)
    assert erle_db(expected[around], (out - expected)[around]) > 20
