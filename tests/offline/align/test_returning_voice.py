"""A reference that holds the user's voice costs none of it, and the far end's echo still goes."""

import warnings
from typing import NamedTuple

import numpy as np
import pytest
import soundfile
from hypothesis import example, given, settings
from hypothesis import strategies as st

import aec
from simulation.recorders import Sound, record
from simulation.rooms import laptop_room
from simulation.signals import convolve, delayed, envelope, erle_db, filtered, gain, lost_db
from simulation.sources import far_speech, near_speech
from tests.offline.recordings import RATE, call, clean, echo_of, save

pytestmark = pytest.mark.filterwarnings("ignore::aec.AecWarning")

LENGTH = 18 * RATE
# The user's turns and the far end's, in seconds.
BY_TURNS = [(0, 4), (9.5, 12.5)], [(5, 9), (13.5, 17.5)]
MOSTLY_THE_USER = [(0, 7)], [(8, 10.5)]
MOSTLY_THE_FAR_END = [(9, 11)], [(0, 8), (12, 17.5)]


class Talk(NamedTuple):
    near: np.ndarray
    far: np.ndarray
    near_turns: list[slice]
    far_turns: list[slice]
    rng: np.random.Generator

    def room(self, sound, delay_ms, tail=0.5):
        response = laptop_room(self.rng, RATE, 0.3, tail)
        return delayed(convolve(sound, response / np.linalg.norm(response)), round(delay_ms * RATE / 1000), LENGTH)

    def heard(self, played, coupling=0.7):
        return self.near + coupling * self.room(played, 40) + self.rng.normal(0, 1e-4, LENGTH)

    def lost_db(self, out):
        return max(lost_db(self.near[turn], out[turn]) for turn in self.near_turns)

    def removed_db(self, mic, out):
        return min(erle_db(mic[turn], out[turn]) for turn in self.far_turns)


def talk(turns=BY_TURNS, seed=0):
    sides, slices = [], [[slice(round(start * RATE), round(end * RATE)) for start, end in own] for own in turns]
    for speech, own in zip((near_speech(7), far_speech(17)), slices, strict=True):
        sides.append(np.zeros(LENGTH))
        for turn in own:
            sides[-1][turn], speech = np.split(speech, [turn.stop - turn.start])
    return Talk(*sides, *slices, np.random.default_rng(seed))


def cancelled(mic, ref, offset_s=0.0, **options):
    """With the microphone's file started `offset_s` before the reference's."""
    early, late = round(max(offset_s, 0) * RATE), round(max(-offset_s, 0) * RATE)
    return aec.cancel(
        np.pad(mic, (early, 0)), np.concatenate([np.zeros((late, *ref.shape[1:])), ref]), RATE, **options
    )[early:]


returns = {
    "through_a_room": st.booleans(),
    "level_db": st.floats(-40, 0),
    "delay_ms": st.floats(0, 2000),
    "turns": st.sampled_from([BY_TURNS, MOSTLY_THE_USER, MOSTLY_THE_FAR_END]),
    "offset_s": st.floats(-1, 1) | st.floats(-30, 30),
    "seed": st.integers(0, 1000),
}


def returned(scene, through_a_room, level_db, delay_ms):
    back = scene.room(scene.near, delay_ms) if through_a_room else delayed(scene.near, int(16 * delay_ms), LENGTH)
    return scene.far + gain(level_db) * back


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(**returns)
@example(True, -15, 300, BY_TURNS, 0, 0)  # The far end has no canceller.
@example(False, -3, 300, BY_TURNS, 0, 0)  # A mixer returns the voice.
@example(False, -3, 30, BY_TURNS, 0, 0)  # It is monitored aloud.
@example(False, -3, 30, BY_TURNS, 0.1, 0)  # The offset puts the return where an echo would be.
def test_a_voice_that_returns_through_the_loudspeaker_is_kept(
    through_a_room, level_db, delay_ms, turns, offset_s, seed
):
    scene = talk(turns, seed)
    ref = returned(scene, through_a_room, level_db, delay_ms)
    mic = scene.heard(ref)
    out = cancelled(mic, ref, offset_s)
    assert scene.lost_db(out) < 1
    assert scene.removed_db(mic, out) > 25


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(**returns)
@example(True, -25, 300, BY_TURNS, 0.35, 0)
def test_on_a_headset_nothing_is_changed(through_a_room, level_db, delay_ms, turns, offset_s, seed):
    scene = talk(turns, seed)
    mic = scene.heard(scene.far, coupling=0)
    np.testing.assert_array_equal(cancelled(mic, returned(scene, through_a_room, level_db, delay_ms), offset_s), mic)


def test_a_long_turn_that_is_monitored_loudly_does_not_teach_the_filter_the_voice():
    near, far = np.pad(near_speech(28), (0, 5 * RATE)), np.pad(far_speech(3), (29 * RATE, RATE))
    ref = far + delayed(near, 64, len(near))
    mic = near + 1.4 * echo_of(ref, delay_ms=40)
    assert lost_db(near, aec.cancel(mic, ref, RATE)) < 0.5


@pytest.mark.parametrize("two_pass", [False, True])
def test_the_echo_of_the_returned_voice_goes_too_and_no_advice_is_given(two_pass):
    scene = talk()
    ref = returned(scene, True, -10, 300)
    mic = scene.heard(ref)
    with warnings.catch_warnings(action="error"):
        out = cancelled(mic, ref, two_pass=two_pass)
    for turn in scene.near_turns:
        assert erle_db((mic - scene.near)[turn], (out - scene.near)[turn]) > 12


@pytest.mark.parametrize("bleed_db", [-10, -20])
def test_two_microphones_at_one_table_each_keep_their_own_talker(bleed_db):
    scene = talk()
    mine, theirs = (
        own + gain(bleed_db) * scene.room(other, 5, tail=1) + scene.rng.normal(0, 1e-4, LENGTH)
        for own, other in ((scene.near, scene.far), (scene.far, scene.near))
    )
    other = Talk(scene.far, scene.near, scene.far_turns, scene.near_turns, scene.rng)
    for side, mic, ref in ((scene, mine, theirs), (other, theirs, mine)):
        out = cancelled(mic, ref)
        assert side.lost_db(out) < 1
        assert side.removed_db(mic, out) > 20


MIXES = {
    "as it is": lambda scene, mic: scene.far + mic,
    "fainter": lambda scene, mic: scene.far + 0.2 * mic,
    "drowning the far end": lambda scene, mic: scene.far + 5 * mic,
    "in stereo": lambda scene, mic: np.column_stack([scene.far + 0.8 * mic, 0.7 * scene.far + 0.3 * mic]),
    "without its bass": lambda scene, mic: scene.far + filtered(mic, RATE, "highpass", 250),
    "compressed": lambda scene, mic: scene.far + mic * np.minimum((0.02 / envelope(mic, 0.05)) ** 0.7, 2),
    "without its echo": lambda scene, mic: scene.far + scene.near,
}


@pytest.mark.parametrize("offset_s", [0, -3.2])
@pytest.mark.parametrize("kind", MIXES)
def test_a_mix_with_the_microphone_is_unmixed(kind, offset_s):
    scene = talk()
    mic = scene.heard(scene.far)
    with warnings.catch_warnings(action="error"):
        out = cancelled(mic, MIXES[kind](scene, mic), offset_s)
    assert scene.lost_db(out) < 1
    assert scene.removed_db(mic, out) > 25


def test_an_exact_mix_is_cleaned_as_well_as_the_far_end_alone_would_be():
    """The user talks only while the far end does. Either cleaning may take a first syllable for echo, by chance."""
    (echo, far), scores_db = call(14), []
    for start_s in range(5, 10):
        voice = delayed(near_speech(7), start_s * RATE, len(far))
        mic = echo + voice
        scores_db.append([erle_db(voice, aec.cancel(mic, ref, RATE) - voice) for ref in (far, far + mic)])
    pure_db, mixed_db = np.transpose(scores_db)
    assert np.median(mixed_db - pure_db) > -3


def test_a_screen_recorders_compressed_mix_is_unmixed(tmp_path):
    scene = talk()
    mic = scene.heard(scene.far)
    path = record(tmp_path / "obs.mkv", [Sound(track, RATE, "aac", 48000) for track in (mic + scene.far, mic)])
    clean(path, None, tmp_path / "out.wav", "default", mic_track=2, ref_track=1)
    out = soundfile.read(tmp_path / "out.wav")[0]
    out = out[np.correlate(out[: 2 * RATE], mic[:RATE]).argmax() :]  # The encoder's delay.
    assert scene.lost_db(out) < 1
    assert scene.removed_db(mic, out) > 25


def test_a_mix_whose_voice_would_be_lost_is_refused_and_nothing_is_written(tmp_path):
    scene = talk()
    mic = scene.near + scene.room(scene.far, 5)  # Each side holds the other as loud as its own talker, and at once.
    ref = scene.far + scene.room(scene.near, 0, tail=1)
    files = [save(tmp_path / name, sound / 2) for name, sound in (("mic.wav", mic), ("ref.wav", ref))]
    with pytest.raises(aec.AecError, match="ref.wav is a mix with .*mic.wav"):
        clean(*files, tmp_path / "out.wav", "default")
    assert sorted(tmp_path.iterdir()) == files


def test_a_replay_of_a_live_call_with_a_mix_says_what_it_costs(tmp_path):
    scene = talk()
    mic = scene.heard(scene.far)
    files = [save(tmp_path / name, sound) for name, sound in (("mic.wav", mic), ("ref.wav", scene.far + mic))]
    (warning,) = clean(*files, None, "default", aligns=False).warnings
    assert "holds the microphone too" in warning and "--no-align" in warning


@pytest.mark.parametrize("offset_s", [0, 0.2, -5])
def test_swapped_files_are_left_as_they_are(offset_s):
    scene = talk()
    mic = scene.heard(scene.far)
    with pytest.warns(aec.AecWarning, match="swapped"):
        np.testing.assert_array_equal(cancelled(scene.far, mic, offset_s), scene.far)


@pytest.mark.parametrize("delay", [0, 800])
@pytest.mark.parametrize("scale", [0.5, 0.7])
def test_a_plain_copy_of_the_reference_is_still_an_echo(scale, delay):
    ref = far_speech(6)
    mic = scale * delayed(ref, delay, len(ref))
    assert erle_db(mic[RATE:], aec.cancel(mic, ref, RATE)[RATE:]) > 30
