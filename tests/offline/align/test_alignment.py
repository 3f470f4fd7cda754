import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import aec
from aec.media.streams import ArraySource, StreamReader
from aec.offline.align.alignment import align
from aec.offline.align.traces import Trace
from simulation.devices import drifted
from simulation.signals import erle_db
from simulation.sources import chords, near_speech
from tests.offline.recordings import RATE, babble, call, echo_of, late_erle_db


def alignments(mic, ref):
    return align(*(Trace(ArraySource(np.float32(x)[:, None], RATE)) for x in (mic, ref)))


def aligned(mic, ref):
    return alignments(mic, ref).echo


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(-10 * RATE, 10 * RATE), st.sampled_from([1, -1, 1e-4]))
def test_finds_any_offset_whatever_the_references_level_or_sign(offset, gain):
    mic, ref = call()
    found = alignments(np.pad(mic, (max(offset, 0), 0)), gain * np.pad(ref, (max(-offset, 0), 0)))
    assert found.echo.delays_s == pytest.approx(0.05 + offset / RATE, abs=0.001)
    assert found.voice is None


def test_finds_an_echo_under_a_louder_voice_after_long_silence():
    mic, ref = call(10)
    found = aligned(np.pad(mic + 2 * near_speech(10), (43 * RATE, 0)), np.pad(ref, (40 * RATE, 0)))
    assert found.delays_s == pytest.approx(3.05, abs=0.001)


def test_a_repeating_tune_does_not_mislead():
    rng, time = np.random.default_rng(1), np.arange(RATE // 4) / RATE
    pitches = 220 * 2 ** (rng.integers(0, 12, 8) / 12)
    bar = np.concatenate(
        [sum(np.sin(2 * np.pi * k * pitch * time) / k for k in range(1, 8)) * np.exp(-8 * time) for pitch in pitches]
    )
    ref = np.tile(0.05 * bar, 8).astype(np.float32)
    mic = echo_of(ref, delay_ms=120)
    assert aligned(mic, ref).delays_s == pytest.approx(0.12, abs=0.005)


@pytest.mark.parametrize("mic", [near_speech(6), np.zeros(RATE), np.random.default_rng(0).normal(size=6 * RATE)])
def test_finds_nothing_where_there_is_no_echo(mic):
    assert aligned(mic, call()[1]) is None


@pytest.mark.parametrize("ppm", [-300, 150])
def test_drift_is_taken_out_for_a_filter_that_cannot_follow_it(ppm):
    ref = babble(20)
    steady, mic = echo_of(ref), drifted(echo_of(ref), ppm)
    assert 1e6 * aligned(mic, ref).slopes == pytest.approx(ppm, abs=3)
    erle = [late_erle_db(x, aec.cancel(x, ref, RATE, "auto-pfbs-pnsaf")) for x in (steady, mic)]
    assert erle[1] > min(erle[0] - 3, 25)


def test_follows_a_drift_that_changes():
    ref = babble(200)
    first, second = np.split(echo_of(ref), 2)
    mic = np.concatenate([drifted(first, 200), drifted(second, -100)])
    found = aligned(mic, ref)
    assert 1e6 * np.interp([40, 160], found.times_s, found.slopes) == pytest.approx([200, -100], abs=3)
    assert erle_db(mic[-40 * RATE :], aec.cancel(mic, ref, RATE, "linear")[-40 * RATE :]) > 25


@pytest.mark.parametrize("lost_s", [0.08, 2.0])
def test_recovers_when_the_microphone_loses_a_stretch(lost_s):
    ref = babble(30)
    mic = np.delete(echo_of(ref), slice(12 * RATE, round((12 + lost_s) * RATE)))
    out = aec.cancel(mic, ref, RATE, "linear")
    assert erle_db(mic[-8 * RATE :], out[-8 * RATE :]) > 20


@pytest.mark.parametrize("offset_s", [-400, -14, 25, 700])
def test_finds_an_offset_of_any_size_among_other_speech_of_the_same_voice(offset_s):
    ref, other = babble(12), babble(abs(offset_s), seed=1)
    mic = echo_of(ref) + 0.5 * near_speech(12)
    found = aligned(np.append(echo_of(other), mic), ref) if offset_s > 0 else aligned(mic, np.append(other, ref))
    assert np.median(found.delays_s) == pytest.approx(0.05 + offset_s, abs=0.001)


@pytest.mark.filterwarnings("ignore::aec.AecWarning")
@pytest.mark.parametrize(
    ("mic_lost", "ref_lost"),
    [((8, 23), (0, 0)), ((0, 0), (8, 23)), ((11, 200), (0, 0)), ((0, 0), (11, 200)), ((10, 40), (55, 85))],
)
def test_the_echo_is_removed_on_both_sides_of_any_gap(mic_lost, ref_lost):
    ref = babble(max(mic_lost[1], ref_lost[1]) + 12)
    seconds = np.arange(ref.size) // RATE
    in_mic, in_ref = (~np.isin(seconds, range(*lost)) for lost in (mic_lost, ref_lost))
    mic = drifted(echo_of(ref), 30)[: ref.size][in_mic]
    out = aec.cancel(mic, ref[in_ref], RATE, "linear")
    by_second = [erle_db(*pair) for pair in zip(mic.reshape(-1, RATE), out.reshape(-1, RATE), strict=True)]
    removed = np.array(by_second)[in_ref[in_mic][::RATE]][2:]
    assert np.sum(removed < 15) <= 1 + (min(mic_lost[1], ref_lost[1]) > 0)  # A second at each gap.


@pytest.mark.parametrize("period_s", [7, 12, 18])
def test_a_recording_that_repeats_is_followed_forward(period_s):
    ref, other = np.tile(babble(period_s), 4), 3 * chords(np.random.default_rng(0), 130, RATE)
    found = aligned(np.append(np.zeros(130 * RATE), echo_of(ref)), ref)
    assert found.delays_s == pytest.approx(130.05, abs=0.001)
    found = aligned(echo_of(ref), np.insert(ref, 3 * period_s * RATE, other))
    assert found.times_s[-1] > 4 * period_s - 4
    assert np.all(np.diff(found.times_s - found.delays_s) > -1)


@given(st.lists(st.integers(0, 40), max_size=8), st.lists(st.tuples(st.integers(-10, 60), st.integers(0, 50))))
def test_a_stream_reads_like_an_array_in_silence(sizes, moves):
    samples = np.arange(1, sum(sizes) + 1, dtype=np.float32)[:, None]
    reader, furthest = StreamReader(np.split(samples, np.cumsum(sizes, dtype=int)), 1, history=10), 0
    padded = np.pad(samples, ((10, 60 * len(moves) + 50), (0, 0)))
    for move, count in moves:
        start = furthest + move
        np.testing.assert_array_equal(reader.read(start, count), padded[10 + start :][:count])
        furthest = max(furthest, start)
