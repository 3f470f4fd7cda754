"""Meetings whose streams come late, in pieces, on two clocks and with rough times."""

from dataclasses import replace

import numpy as np
import pytest
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st

import aec
from simulation.calls import heard
from simulation.meetings import Block, Meeting, Stream, feed, ideally_paired, lag_s, record, record_repeatedly
from simulation.signals import RATE, delayed, erle_db, lost_db
from simulation.sources import far_speech, near_speech

TURNS = ((1, False), (2, False), (1, False), (3, True), (1, False))
MIC = Stream(rate=RATE, blocks=(160, 160), jitter_s=0.02, times="jittery")
REF = replace(MIC, rate=44100, blocks=(512, 512), stops=True)
UNTIMED_MIC, UNTIMED_REF = (replace(stream, times="none") for stream in (MIC, REF))
CASES = {
    "jitter": (MIC, REF),
    "large blocks": (replace(MIC, rate=48000, blocks=(4096, 4096)), replace(REF, blocks=(4096, 4096), late_s=0.02)),
    "a second in each block": (MIC, replace(REF, rate=8000, blocks=(8192, 8192), late_s=0.31)),
    "any blocks and no times": (replace(UNTIMED_MIC, blocks=(1, 8192)), replace(UNTIMED_REF, blocks=(1, 8192))),
    "late": (MIC, replace(REF, late_s=0.31)),
    "late, with no times": (UNTIMED_MIC, replace(UNTIMED_REF, late_s=0.31)),
    "times for the microphone alone": (replace(MIC, times="exact"), UNTIMED_REF),
    "fast reference": (MIC, replace(REF, ppm=300)),
    "fast microphone": (replace(MIC, ppm=300), replace(REF, stops=False)),
}


def missing_db(meeting, them, span=slice(None)):
    """Of the far end under 4 kHz. The resampler's edge lies above."""
    return erle_db(*(soxr.resample(sound[span], meeting.streams["mic"].rate, 8000) for sound in (meeting.far, them)))


@pytest.mark.parametrize("case", CASES)
def test_every_turn_loses_30_db_and_a_voice_comes_out_as_with_ideal_pairing(case):
    meeting = Meeting(0, *CASES[case], TURNS)
    (me, them), ideal = record(meeting), ideally_paired(meeting)
    assert len(me) == len(them) == len(meeting.mic)
    for turn in meeting.turns:
        span = meeting.span(turn)
        if turn.is_double:
            assert erle_db(ideal[span], me[span] - ideal[span]) > 20
        else:
            assert erle_db(meeting.mic[span], me[span]) > 30


@pytest.mark.parametrize("case", ["jitter", "large blocks", "late", "fast reference"])
def test_the_far_ends_track_is_whole_and_within_10_ms(case):
    meeting = Meeting(1, *CASES[case], TURNS)
    them = record(meeting, "linear")[1]
    for span in map(meeting.span, meeting.turns):
        span = slice(span.start - 1000, span.stop)
        assert abs(lag_s(them[span], meeting.far[span], meeting.streams["mic"].rate)) < 0.01
        assert abs(missing_db(meeting, them, span)) < 0.05


@pytest.mark.parametrize(("times", "error_s"), [("exact", 0), ("jittery", 0.005), ("none", 0.005)])
def test_a_stretch_lost_from_the_microphone_is_silence_of_its_length_and_the_echo_stays_away(times, error_s):
    lost_s = ((2.0, 2.3), (5.0, 7.5))
    mic, ref = replace(MIC, times=times, lost_s=lost_s), replace(REF, times=times, stops=False)
    meeting = Meeting(2, mic, ref, [(8, False)])
    me, margin = record(meeting)[0], round(2 * error_s * RATE)
    assert abs(len(me) - len(meeting.mic)) <= margin
    for start, end in np.round(np.array(lost_s) * RATE).astype(int):
        assert not me[start + margin : end - margin].any() and me[start - margin - 1] and me[end + margin + 1000]
        assert erle_db(meeting.mic[end : end + RATE], me[end : end + RATE]) > 30


@pytest.mark.parametrize("lost_s", [0.004, 0.05, 30])
def test_with_exact_times_every_sample_around_a_loss_keeps_its_place(lost_s):
    voice, lost = near_speech(2 + lost_s), range(RATE, RATE + round(lost_s * RATE))
    canceller = aec.MeetingCanceller(RATE, config=aec.load_config("linear", {"highpass.cutoff_hz": 0}))
    for start in (start for start in range(0, len(voice), 32) if start not in lost):
        canceller.add_mic(voice[start : start + 32], 1.8e9 + start / RATE)
    voice[lost] = 0
    np.testing.assert_array_equal(canceller.finish()[0], voice)


def test_a_stretch_lost_from_the_reference_is_silence_of_its_length():
    stream = Stream(rate=RATE, blocks=(160, 160))
    meeting = Meeting(0, stream, replace(stream, lost_s=((4.0, 4.4),)), [(6, False)])
    (me, them), expected = record(meeting), meeting.ref.copy()
    expected[4 * RATE : round(4.4 * RATE)] = 0
    np.testing.assert_array_equal(them, expected)
    assert erle_db(meeting.mic[5 * RATE :], me[5 * RATE :]) > 30


@pytest.mark.parametrize("has_clock", [True, False], ids=["in real time", "faster"])
def test_blocks_may_lack_their_time_among_others_that_have_it(has_clock):
    meeting, rng = Meeting(0, MIC, REF, TURNS), np.random.default_rng(0)
    blocks = [block._replace(time_s=None) if rng.random() < 0.4 else block for block in meeting.blocks()]
    canceller = aec.MeetingCanceller(RATE, 44100)
    blocks = blocks if has_clock else [block._replace(arrival_s=1e-3 * block.arrival_s) for block in blocks]
    me = np.hstack([*feed(canceller, blocks, 0.1 if has_clock else 1e-4), canceller.finish()])[0]
    spans = [meeting.span(turn) for turn in meeting.turns if not turn.is_double]
    assert len(me) == len(meeting.mic) and min(erle_db(meeting.mic[span], me[span]) for span in spans) > 30


@pytest.mark.parametrize(
    ("size", "times", "jitter_s"),
    [(160, "exact", 0), (1024, "exact", 0), (1024, "jittery", 0.01), (320, "none", 0.004)],
)
def test_single_silent_blocks_that_are_left_out_between_words_keep_their_place(size, times, jitter_s):
    def with_silent_blocks(side, seconds, number):
        speech = far_speech(seconds)
        return speech * ((np.arange(len(speech)) + round(1.5 * RATE)) // size % (RATE // 3 // size + 1) > 0)

    stream = Stream(rate=RATE, blocks=(size, size), times=times, jitter_s=jitter_s)
    meeting = Meeting(0, stream, replace(stream, stops=True), [(8, False)], with_silent_blocks)
    me, them = record(meeting)
    assert erle_db(meeting.mic, me) > 30 and abs(lag_s(them[7 * RATE :], meeting.far[7 * RATE :], RATE)) < 0.01
    assert times != "exact" or np.array_equal(them, meeting.ref)


def test_a_stall_with_no_times_loses_nothing():
    meeting = Meeting(0, UNTIMED_MIC, replace(UNTIMED_REF, stops=False), [(6, False)])
    blocks = [block._replace(arrival_s=4.0) if 3.0 < block.arrival_s < 4.0 else block for block in meeting.blocks()]
    canceller = aec.MeetingCanceller(RATE, 44100)
    mic_first = sorted(blocks, key=lambda block: (block.arrival_s, block.name))
    me, them = np.hstack([*feed(canceller, mic_first, read_s=0), canceller.finish()])
    assert len(me) == len(meeting.mic) and erle_db(meeting.mic, me) > 30 and abs(missing_db(meeting, them)) < 0.05


def test_a_reference_that_is_too_late_is_named_and_then_waited_for():
    meeting = Meeting(0, MIC, replace(REF, late_s=2), [(3, False), (3, False), (12, False)])
    canceller, problems = aec.MeetingCanceller(RATE, 44100), []
    parts = [(part, problems.append(canceller.stats.problem))[0] for part in feed(canceller, meeting.blocks())]
    me, last = np.hstack([*parts, canceller.finish()])[0], meeting.span(meeting.turns[-1])
    assert any("too late" in (problem or "") for problem in problems) and problems[-1] is None
    assert erle_db(meeting.mic[last], me[last]) > 30


@pytest.mark.parametrize(("times", "ppm"), [("jittery", 300), ("none", -300), ("counted", -300)])
def test_drift_neither_parts_the_tracks_nor_lets_echo_through(times, ppm):
    mic = Stream(rate=8000, blocks=(800, 800), jitter_s=0.02, times=times)
    meeting = Meeting(0, mic, replace(mic, ppm=ppm), [(8, False)] * 3)
    *_, (me, them) = record_repeatedly(meeting, 6, "linear")  # Unfollowed, they would be 55 ms apart.
    span = meeting.span(meeting.turns[-1])
    assert abs(lag_s(them[span], meeting.far[span], 8000)) < 0.01 and erle_db(meeting.mic[span], me[span]) > 30


@pytest.mark.parametrize("return_ms", [60, 150, 240])
@pytest.mark.parametrize("has_speaker", [False, True], ids=["headset", "loudspeaker"])
def test_a_voice_that_the_far_end_returns_is_not_taken_for_the_echo_of_a_late_reference(return_ms, has_speaker):
    rng, voice = np.random.default_rng(0), np.pad(near_speech(10), (RATE, 0))
    ref = 0.3 * heard(voice, rng, return_ms)
    mic = voice + has_speaker * 0.5 * heard(ref, rng, 40) + rng.normal(0, 1e-4, len(voice))
    canceller = aec.MeetingCanceller(RATE)
    canceller.add_mic(mic, 0.0)
    canceller.add_ref(ref, 0.0)
    assert lost_db(voice, canceller.finish()[0]) < 1


@pytest.mark.parametrize("late_s", [0, 0.1, 0.25])
def test_the_very_first_echo_is_cancelled_by_the_filter_alone_also_if_the_times_are_late(late_s):
    rng, far = np.random.default_rng(0), np.pad(far_speech(3), RATE)
    mic = heard(far, rng, 0) + rng.normal(0, 1e-4, len(far))
    canceller, first = aec.MeetingCanceller(RATE, config="linear"), slice(RATE, RATE + RATE // 4)
    canceller.add_mic(mic, 0.0)
    canceller.add_ref(far, late_s)
    assert erle_db(mic[first], canceller.finish()[0][first]) > 8


def test_a_reference_that_turns_late_in_mid_call_is_moved_ahead():
    rng, far = np.random.default_rng(0), far_speech(24)
    mic = heard(far, rng) * (np.arange(len(far)) > 10 * RATE) + rng.normal(0, 1e-4, len(far))
    canceller = aec.MeetingCanceller(RATE)
    canceller.add_mic(mic, 0.0)
    canceller.add_ref(delayed(far, round(0.25 * RATE), len(far)), 0.0)
    assert erle_db(mic[18 * RATE : -RATE], canceller.finish()[0][18 * RATE : -RATE]) > 30


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from([8000, 11025, 16000, 44100, 48000]), min_size=2, max_size=2),
    st.lists(st.integers(30, 8192), min_size=2, max_size=2),
    st.sampled_from(["exact", "jittery", "none"]),
    st.floats(0, 0.03),
    st.floats(0, 0.25),
    st.sampled_from([0.0, 0.1, 5.0]),
)
def test_nothing_of_the_microphone_is_lost_or_added_however_the_streams_come(
    rates, sizes, times, jitter_s, late_s, read_s
):
    mic, ref = (
        Stream(rate=rate, blocks=(1, size), jitter_s=jitter_s, times=times)
        for rate, size in zip(rates, sizes, strict=True)
    )
    meeting = Meeting(0, mic, replace(ref, late_s=late_s, stops=True), [(1, True)])
    blocks = [Block(*block[:3], block.samples * (block.name == "mic"), block.time_s) for block in meeting.blocks()]
    canceller = aec.MeetingCanceller(*rates, aec.load_config("linear", {"highpass.cutoff_hz": 0}))
    np.testing.assert_array_equal(np.hstack([*feed(canceller, blocks, read_s), canceller.finish()])[0], meeting.mic)
