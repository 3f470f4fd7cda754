"""What a program may do with a `MeetingCanceller`, and what it is refused."""

import copy
import pickle
import re
import threading
import tracemalloc

import numpy as np
import pytest

import aec
from aec.common.audio import as_int16
from aec.meeting.realignment import Realignment
from simulation.calls import call
from simulation.signals import RATE, erle_db
from simulation.sources import far_speech, near_speech

BLOCK = np.full(160, 0.1, np.float32)


def whole(scene, canceller, block=1600, has_times=True, convert=lambda samples: samples):
    parts = []
    for start in range(0, len(scene.mic), block):
        for add, sound in ((canceller.add_mic, scene.mic), (canceller.add_ref, scene.ref)):
            add(convert(sound[start : start + block]), start / RATE if has_times else None)
        parts.append(canceller.read())
    return np.hstack([*parts, canceller.finish()])


@pytest.mark.parametrize("has_times", [True, False])
@pytest.mark.parametrize("block", [160, 4096, 10**6])
def test_recordings_may_be_fed_faster_than_they_play(block, has_times):
    scene = call(seconds=12)
    me, them = whole(scene, aec.MeetingCanceller(RATE), block, has_times)
    assert len(me) == len(scene.mic) and erle_db(scene.mic, me) > 30 and abs(erle_db(scene.ref, them)) < 0.1


def test_blocks_of_one_sample_give_the_result_of_long_ones():
    scene = call(seconds=1.5, rate=RATE)
    np.testing.assert_array_equal(*(whole(scene, aec.MeetingCanceller(RATE), block) for block in (1, 1600)))


def test_bytes_and_int16_give_the_same_floats():
    scene = call(seconds=2)
    forms = as_int16, lambda samples: as_int16(samples).tobytes()
    one, other = (whole(scene, aec.MeetingCanceller(RATE), convert=form) for form in forms)
    assert one.dtype == np.float32 and np.array_equal(one, other) and erle_db(scene.ref, one[1] - scene.ref) > 60


def test_two_loudspeakers_are_cancelled_and_their_track_is_their_mean():
    scene = call(seconds=6, ref=np.column_stack([far_speech(6), near_speech(6)]))
    me, them = whole(scene, aec.MeetingCanceller(RATE, ref_channels=2))
    assert erle_db(scene.mic, me) > 30 and np.array_equal(them, scene.ref.mean(axis=1))


def test_each_stream_may_come_from_its_own_thread_while_a_third_reads():
    scene, canceller, parts = call(seconds=6), aec.MeetingCanceller(RATE), []
    in_step = threading.Barrier(2)

    def deliver(add, sound):
        buffer = np.empty(160, np.float32)  # Reused, as a callback's is.
        for number, buffer[:] in enumerate(sound.reshape(-1, 160)):
            in_step.wait()
            add(buffer, number / 100)

    threads = [
        threading.Thread(target=deliver, args=job)
        for job in ((canceller.add_mic, scene.mic), (canceller.add_ref, scene.ref))
    ]
    for thread in threads:
        thread.start()
    while any(thread.is_alive() for thread in threads):
        parts.append(canceller.read())
    me, them = np.hstack([*parts, canceller.finish()])
    assert np.array_equal(them, scene.ref) and erle_db(scene.mic, me) > 30


def test_the_tracks_come_within_a_second_and_a_half_with_no_reference_at_all():
    canceller, voice, count = aec.MeetingCanceller(48000), near_speech(4, 48000), 0
    for number, block in enumerate(voice.reshape(-1, 480), 1):
        canceller.add_mic(block, number / 100)
        count += len(canceller.read()[0])
        assert number / 100 - count / 48000 < 1.5


def test_sound_from_before_and_after_the_microphone_is_left_out_without_a_word():
    canceller, far = aec.MeetingCanceller(RATE), far_speech(9)
    for second, block in enumerate(far.reshape(-1, RATE)):
        canceller.add_ref(block, second)
    canceller.add_mic(near_speech(2), 4)
    np.testing.assert_array_equal(canceller.finish()[1], far[4 * RATE : 6 * RATE])
    assert canceller.stats.problem is None


def test_it_tells_how_the_call_goes_and_its_room_serves_the_next():
    scene, canceller, voices = call(seconds=9, voice_from_s=6, delay_ms=10), aec.MeetingCanceller(RATE), {}
    count = 0
    for second in range(9):
        canceller.add_ref(scene.ref[second * RATE :][:RATE], second)
        canceller.add_mic(scene.mic[second * RATE :][:RATE], second)
        voices[count := count + len(canceller.read()[0]) / RATE] = canceller.voice_probability
    assert max(value for end_s, value in voices.items() if end_s < 6) < 0.5 < voices[count]
    assert canceller.stats.state == "cancelling" and canceller.stats.delay_ms == pytest.approx(10, abs=1)
    again = call(seconds=2, delay_ms=10)
    assert again.run(room=canceller.room).erle_db(0.1, 1) > again.run().erle_db(0.1, 1) + 3
    assert aec.MeetingCanceller(RATE, config="linear").voice_probability is None


@pytest.mark.parametrize("config", ["nsaf", aec.load_config("default", {"delay.hold_mic_ms": 100})])
def test_other_settings_work_too(config):
    scene = call(seconds=6, delay_ms=2, t60_s=0.03)
    me, them = whole(scene, aec.MeetingCanceller(RATE, config=config))
    assert erle_db(scene.mic[4 * RATE :], me[4 * RATE :]) > 10 and np.array_equal(them, scene.ref)


@pytest.mark.parametrize(
    ("misuse", "remedy"),
    [
        (lambda meeting: meeting.add_mic(BLOCK, 99.0), "run backwards by 1.0 s, over the limit of 0.5 s"),
        (lambda meeting: meeting.add_ref(BLOCK, 99.0), "times of ref run backwards"),
        (lambda meeting: meeting.add_mic(BLOCK, 7300.0), "7200 s from the last block's, over the limit of 600 s"),
        (lambda meeting: meeting.add_ref(BLOCK, 1.8e9), "on one clock"),
        (lambda meeting: meeting.add_mic(BLOCK, float("nan")), "number of seconds"),
        (lambda meeting: meeting.add_mic(BLOCK, "100.01"), "number of seconds"),
        (lambda meeting: meeting.add_mic(np.zeros((9, 2))), "one block at a time"),
        (lambda meeting: meeting.add_ref(np.zeros((9, 2))), "ref_channels=2"),
        (lambda meeting: meeting.add_ref(np.zeros(9, np.int32)), "float or int16"),
        (lambda meeting: meeting.add_mic(None), "not audio"),
        (copy.copy, "Make a new one"),
        (pickle.dumps, "Make a new one"),
    ],
)
def test_a_refusal_names_the_remedy_and_loses_nothing(misuse, remedy):
    meeting = aec.MeetingCanceller(RATE, config="linear")
    for time_s in (100.0, 100.01):
        meeting.add_mic(BLOCK, time_s)
        meeting.add_ref(BLOCK, time_s)
        if time_s == 100:
            with pytest.raises(aec.AecError, match=remedy):
                misuse(meeting)
    np.testing.assert_array_equal(meeting.finish()[1], np.tile(BLOCK, 2))


def test_times_in_milliseconds_are_refused_before_they_fill_a_disk_with_silence():
    meeting = aec.MeetingCanceller(RATE)
    with pytest.raises(aec.AecError, match="milliseconds"):
        for time_ms in range(0, 50, 10):
            meeting.add_mic(BLOCK, time_ms)


@pytest.mark.parametrize(
    ("mic_rate", "ref_rate", "ahead_s", "words"),
    [
        (48000, 44100, 0, None),
        (16000, 44100, 0, "Set mic_rate to 48000"),
        (48000, None, 0, "Set ref_rate to 44100"),
        (48000, 44100, 100, "100 s ahead.*one clock"),
        (48000, 44100, -100, "same clock"),
    ],
)
def test_a_wrong_rate_or_a_second_clock_is_named(mic_rate, ref_rate, ahead_s, words):
    meeting, rng = aec.MeetingCanceller(mic_rate, ref_rate, "linear"), np.random.default_rng(0)
    for number in range(300):
        meeting.add_ref(np.zeros(882), number / 50 + ahead_s + rng.uniform(0, 0.02))
        meeting.add_mic(np.zeros(960), number / 50 + rng.uniform(0, 0.02))
        meeting.read()
    assert re.search(words, meeting.stats.problem) if words else meeting.stats.problem is None


def test_a_read_that_is_interrupted_loses_nothing(monkeypatch):
    scene, meeting, steps = call(seconds=3), aec.MeetingCanceller(RATE), iter(range(60))
    meeting.add_mic(scene.mic, 0)
    meeting.add_ref(scene.ref, 0)

    def prepare(_):
        if next(steps, None) == 59:
            raise KeyboardInterrupt

    monkeypatch.setattr(Realignment, "prepare", prepare)
    with pytest.raises(KeyboardInterrupt):
        meeting.read()
    np.testing.assert_array_equal(meeting.finish()[1], scene.ref)


def test_one_stray_time_at_the_end_adds_no_silence():
    meeting, late_s = aec.MeetingCanceller(RATE), [*np.random.default_rng(0).exponential(0.01, 299), 0.07]
    for number, jitter_s in enumerate(late_s):
        meeting.add_mic(BLOCK, number / 100 + jitter_s)
    assert len(meeting.finish()[0]) == 3 * RATE


def test_a_reference_may_be_silent_for_longer_than_times_may_leap():
    meeting, sound = aec.MeetingCanceller(8000, config="linear"), np.full(8000, 0.1, np.float32)
    meeting.add_ref(sound, 0)
    for time_s in range(0, 700, 100):
        meeting.add_mic(np.zeros(100 * 8000, np.float32), time_s)
        meeting.read()
    meeting.add_ref(sound, 699)
    np.testing.assert_array_equal(meeting.finish()[1][-8001:], [0, *sound])


@pytest.mark.parametrize("side", ["add_mic", "add_ref"])
def test_a_reader_that_never_reads_is_told_after_ten_minutes(side):
    meeting, minute = aec.MeetingCanceller(8000, config="linear"), np.zeros(60 * 8000, np.int16)
    for number in range(10):
        getattr(meeting, side)(minute, 60 * number)
    with pytest.raises(aec.AecError, match="Over 600 s.*Call read"):
        getattr(meeting, side)(minute, 600)


def test_memory_is_flat():
    scene, meeting, sizes = call(seconds=10, rate=8000), aec.MeetingCanceller(8000, config="linear"), []
    tracemalloc.start()
    for number in range(16):
        meeting.add_mic(scene.mic, 10.5 * number)
        meeting.add_ref(scene.ref, 10.5 * number)
        meeting.read()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] - sizes[7] < 50_000


def test_a_finished_meeting_takes_and_gives_no_more():
    meeting = aec.MeetingCanceller(RATE)
    meeting.add_mic(np.zeros(0))
    meeting.add_ref(BLOCK)
    assert [len(track) for track in (*meeting.read(), *meeting.finish(), *meeting.finish())] == [0] * 6
    with pytest.raises(aec.AecError, match="finished"):
        meeting.add_mic(BLOCK)
