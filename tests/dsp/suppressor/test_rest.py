"""The network rests in a quiet room, and nobody can tell."""

import numpy as np
import pytest

from aec import load_config
from aec.dsp.engine import Engine, run
from aec.dsp.suppressor.rest import AWAKE_FRAMES
from simulation.calls import call
from simulation.signals import erle_db, filtered

RATE, FRAME = 16000, 160


def frames_of(mic, ref, preset="default", may_rest=True):
    """The output, and for each frame the voice's probability and whether the network rested."""
    engine, out, found = Engine(load_config(preset), RATE, 1), np.zeros(len(mic), np.float32), []
    for blocks in zip(*(np.float32(one).reshape(-1, FRAME) for one in (mic, ref)), out.reshape(-1, FRAME), strict=True):
        engine.suppressor.rest.quiet_frames *= may_rest
        run(engine, *blocks)
        found.append((engine.voice_probability, engine.suppressor.rest.quiet_frames > AWAKE_FRAMES))
    return out, *np.transpose(found)


def room(colour, seconds):
    white = np.random.default_rng(0).normal(0, 1e-3, seconds * RATE)
    return {"digital silence": 0 * white, "hiss": white, "rumble": 20 * filtered(white, RATE, "low", 150, 1)}[colour]


@pytest.mark.parametrize("colour", ["digital silence", "hiss", "rumble"])
def test_rests_for_most_of_a_quiet_room(colour):
    noise = room(colour, 10)
    _, _, rested = frames_of(noise, 0 * noise)
    assert rested[400:].mean() > 0.85


@pytest.mark.parametrize("colour", ["digital silence", "hiss", "rumble"])
@pytest.mark.parametrize("voice_gain", [1, 0.1, 0.03])
def test_a_voice_is_heard_as_soon_after_a_rest(colour, voice_gain):
    silence = np.zeros(9 * RATE)
    mic = voice_gain * call(ref=silence, voice_from_s=5).voice + room(colour, 9)
    out, heard, rested = frames_of(mic, silence)
    awake_out, awake_heard, _ = frames_of(mic, silence, may_rest=False)
    assert rested[400:500].mean() > 0.5
    np.testing.assert_array_equal(out, awake_out)
    assert awake_heard.max() > 0.9
    assert np.argmax(heard > 0.5) <= np.argmax(awake_heard > 0.5) + 1
    assert np.mean((heard > 0.5) != (awake_heard > 0.5)) < 0.02


def test_an_echo_after_a_rest_is_removed_from_its_start():
    ref = call(seconds=16).ref.copy()
    ref[6 * RATE : 12 * RATE] = 0
    scene = call(ref=ref)
    out, _, rested = frames_of(scene.mic, scene.ref)
    awake_out, *_ = frames_of(scene.mic, scene.ref, may_rest=False)
    assert rested[1000:1200].mean() > 0.85
    assert not rested[1250:].any()
    assert erle_db(awake_out[scene.span(12, 13)], out[scene.span(12, 13)]) > -1


def test_never_rests_where_it_reduces_noise():
    noise = room("hiss", 5)
    assert not frames_of(noise, 0 * noise, "denoise")[2].any()
