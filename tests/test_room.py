"""A room that is remembered from one call to the next."""

import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st

import aec
from simulation.calls import call
from simulation.signals import erle_db
from simulation.sources import near_speech

INAUDIBLE_DB = 50
VERSION_1 = Path(__file__).with_name("room-1.json")  # Of `call(0)`, by the release that brought this version.


@cache
def learned(seed=0, preset="linear", **scene):
    return call(seed, **scene).run(preset).canceller.room


def next_call(seed=0, rate=16000, **scene):
    """The room of that seed, with other words."""
    return call(seed, ref=np.pad(near_speech(5, rate), (rate // 2, 0)), rate=rate, **scene)


def first_second_db(scene, after_s=0.0):
    onset_s = np.argmax(np.abs(scene.mic) > 0.1 * scene.mic.std()) / scene.rate
    return scene.erle_db(onset_s + after_s, onset_s + 1)


def test_there_is_none_before_one_is_learned():
    assert aec.EchoCanceller(16000).room is None
    assert call(echo_db=-300, voice_from_s=0).run().canceller.room is None


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("delay_ms", [0, 80, 600])
def test_cancels_from_the_first_word(seed, delay_ms):
    scene = next_call(seed, delay_ms=delay_ms)
    assert first_second_db(scene.run()) < 20
    assert first_second_db(scene.run(room=learned(seed, delay_ms=delay_ms))) > 25
    assert scene.canceller.stats.state == "cancelling"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "change",
    [{"delay_ms": 81}, {"delay_ms": 5}, {"delay_ms": 800}, {"echo_db": 9}, {"echo_db": -9, "delay_ms": 200}],
    ids=str,
)
def test_takes_a_quarter_second_if_the_delay_or_the_volume_has_changed(seed, change):
    assert first_second_db(next_call(seed, **change).run(room=learned(seed)), 0.25) > 25


@pytest.mark.parametrize("preset", ["linear", "default", "auto-pfbs-pnsaf"])
@pytest.mark.parametrize(("seed", "delay_ms"), [(1, 80), (2, 5), (3, 300)])
def test_a_wrong_room_costs_nothing(preset, seed, delay_ms):
    scene = next_call(seed, delay_ms=delay_ms)
    without = scene.run(preset).erle_db(0, 2), scene.erle_db(2)
    assert scene.run(preset, room=learned()).erle_db(0, 2) > min(without[0] - 1, INAUDIBLE_DB)
    assert scene.erle_db(2) > min(without[1] - 1, INAUDIBLE_DB)


@pytest.mark.parametrize(("pitch_hz", "delay_ms"), [(110, 34), (110, 44), (150, 42), (220, 48)])
def test_a_vowel_that_half_fits_a_wrong_delay_does_not_hold_up_the_search(pitch_hz, delay_ms):
    phase = 2 * np.pi * pitch_hz * np.arange(3200) / 16000
    vowel = sum(np.sin(k * phase) / k**2 for k in (1, 2, 3)) * np.linspace(0, 0.05, phase.size)
    scene = call(1, ref=np.concatenate([np.zeros(8000), vowel, np.trim_zeros(near_speech(3))]), delay_ms=delay_ms)
    without = scene.run().erle_db(0)
    assert scene.run(room=learned()).erle_db(0) > without - 1


@pytest.mark.parametrize("delay_ms", [20, 110, 300])
def test_a_stream_that_opens_within_a_word_is_clean_soon_after_the_first_echo_that_it_can_know(delay_ms):
    room, scene = learned(0, "default", delay_ms=delay_ms), call(0, delay_ms=delay_ms + 9)
    heard_from = 16 * (delay_ms + 100)
    for start in range(16000, 80000, 2500):
        mic, ref = scene.mic[start:][:16000], scene.ref[start:][:16000]
        out = aec.EchoCanceller(16000, room=room).process(mic, ref)
        assert erle_db(mic, np.pad(out[heard_from:], (heard_from, 0))) > 25


def test_leaves_a_voice_on_headphones_alone():
    scene = call(seconds=6, echo_db=-300, voice_from_s=0).run(room=learned())
    assert scene.voice_db(0) > 30
    assert scene.canceller.stats.state == "searching"


@pytest.mark.parametrize(
    ("preset", "overrides", "least_db"),
    [
        ("linear", {"filter.tail_ms": 128}, 25),
        ("linear", {"filter.tail_ms": 600}, 25),
        ("linear", {"delay.hold_mic_ms": 40}, 25),
        ("linear", {"delay.fixed_ms": 70, "delay.search": False}, 25),
        ("default", {}, 30),
    ],
    ids=str,
)
def test_serves_other_settings_and_rates(preset, overrides, least_db):
    room = learned(0, "default", rate=48000)  # Its filter runs at 16 kHz.
    assert first_second_db(next_call(rate=48000).run(preset, overrides, room)) > least_db


@pytest.mark.parametrize("rate", [8000, 22050, 44100])
def test_serves_the_same_devices_at_another_rate(rate):
    scene = next_call(rate=48000)
    scene.mic, scene.ref, scene.rate = (
        soxr.resample(scene.mic, 48000, rate),
        soxr.resample(scene.ref, 48000, rate),
        rate,
    )
    assert first_second_db(scene.run(room=learned(rate=48000))) > 25


def test_gives_the_papers_filter_a_start():
    scene = next_call(delay_ms=5, t60_s=0.1)
    without = first_second_db(scene.run("nsaf"), 0.25)
    assert first_second_db(scene.run("nsaf", room=learned(delay_ms=5, t60_s=0.1)), 0.25) > without + 3


def test_a_mono_room_serves_a_stereo_reference_and_back():
    scene = next_call()
    mono, scene.ref = scene.ref, np.stack([scene.ref, scene.ref], axis=1)
    assert first_second_db(scene.run(room=learned())) > 25
    scene.ref = mono
    assert first_second_db(scene.run(room=scene.canceller.room)) > 25


def test_an_agent_learns_a_room_and_starts_from_one():
    def cleaned(scene, room):
        agent = aec.AgentCanceller(16000, config="linear", room=room)
        agent.queue(scene.ref)
        scene.out = agent.process(scene.mic)
        return agent

    scene = next_call()
    cleaned(scene, cleaned(call(), None).room)
    assert first_second_db(scene) > 25


def test_a_reset_keeps_the_room_that_was_given():
    scene = next_call().run(room=learned())
    scene.canceller.reset()
    np.testing.assert_array_equal(scene.canceller.process(scene.mic, scene.ref), scene.out)


def test_a_file_and_a_pickle_hold_the_same_room(tmp_path):
    scene, path = next_call(), tmp_path / "desk.room"
    expected = scene.run(room=learned()).out
    learned().save(path)
    for room in (path, str(path), aec.Room.load(path), pickle.loads(pickle.dumps(learned()))):
        np.testing.assert_array_equal(scene.run(room=room).out, expected)


def test_version_1_opens():
    assert first_second_db(next_call().run(room=VERSION_1)) > 25


@pytest.mark.posix
def test_a_failed_save_leaves_the_old_file(tmp_path):
    import resource

    path = tmp_path / "desk.room"
    path.write_bytes(b"old")
    room, limits = learned(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(aec.AecError, match="cannot be written"):
            room.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [(file, file.read_bytes()) for file in tmp_path.iterdir()] == [(path, b"old")]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"", "damaged"),
        (pickle.dumps({"taps": [1.0]}), "damaged"),
        (b'{"a":' + b"[" * 100_000, "damaged"),
        (b" " * (2 << 20), "too large"),
        (json.dumps(json.loads(VERSION_1.read_bytes()) | {"version": 2}).encode(), "not a saved room of version 1"),
    ],
    ids=["empty", "pickle", "nested", "oversized", "newer"],
)
def test_refuses_a_bad_file(tmp_path, content, complaint):
    (tmp_path / "bad").write_bytes(content)
    with pytest.raises(aec.AecError, match=complaint):
        aec.EchoCanceller(16000, room=tmp_path / "bad")


def test_refuses_a_bad_place(tmp_path):
    for place in (tmp_path, tmp_path / "nowhere" / "desk.room", 7, "a\0b"):
        with pytest.raises(aec.AecError):
            learned().save(place)
        with pytest.raises(aec.AecError):
            aec.EchoCanceller(16000, room=place)


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.one_of(st.integers(0, 150), st.integers(0, 30_000)), st.binary(max_size=4), st.booleans())
def test_any_damage_is_refused_or_changes_nothing(tmp_path_factory, at, junk, cuts):
    whole, path = VERSION_1.read_bytes(), tmp_path_factory.getbasetemp() / "damaged.room"
    at %= len(whole)
    path.write_bytes(whole[:at] + junk + (b"" if cuts else whole[at + len(junk) :]))
    try:
        aec.Room.load(path).save(path)
    except aec.AecError as error:
        assert str(path) in str(error)
    else:
        assert json.loads(path.read_bytes()) == json.loads(whole)
