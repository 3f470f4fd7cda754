"""The callbacks, rings and clock sync together, with clocks that disagree."""

import numpy as np
import pytest
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st

import aec
from aec.clocks.ring import FrameRing
from aec.dsp.engine import Engine
from aec.live.realtime.callbacks import Capture, Playback
from aec.live.realtime.clock_sync import OutputSync
from aec.live.realtime.processor import MIC, OUT, Controls, Processor, tap_for
from simulation.signals import erle_db
from simulation.sources import far_speech
from tests.live.realtime.simulated_devices import Bench, FakeDevice

RATE, FINE = 8000, 192000


def speech(delay_s=0.0, gain=1.0):
    """Far-end speech as a function of time, so that any clock can sample it."""
    fine = gain * soxr.resample(soxr.resample(far_speech(16), 16000, 7000), 7000, FINE)

    def sound(times):
        whole, fraction = np.divmod((times - delay_s) * FINE, 1)
        index = whole.astype(int) % (fine.size - 1)
        return (1 - fraction) * fine[index] + fraction * fine[index + 1]

    return sound


def bench(ppm=0.0, ref_rate=RATE):
    mic = FakeDevice(RATE, 160, sound=speech(0.04, 0.5))
    ref = FakeDevice(ref_rate, ref_rate // 43, ppm, speech())
    return Bench(mic, ref, FakeDevice(11025, 256, -ppm), RATE)


def tap_erle_db(tap):
    return erle_db(tap[:, MIC], tap[:, OUT])


@pytest.mark.parametrize("ppm", [-200, 200])
def test_drift_is_absorbed_without_building_latency_or_spoiling_cancellation(ppm):
    b = bench(ppm, ref_rate=11025)
    b.run(150)
    gaps, alignments = b.playback.gaps, b.processor.alignments
    least_db = min(tap_erle_db(b.run(10)) for _ in range(15))
    assert b.processor.ref.trim * 1e6 == pytest.approx(ppm, abs=25)
    assert (b.playback.gaps, b.processor.alignments) == (gaps, alignments)
    assert b.backlog_s < 0.08
    assert least_db > 30


def test_the_ratio_never_moves_when_the_clocks_agree():
    b = bench()
    b.run(60)
    assert b.processor.ref.trim == 0 and b.processor.alignments == 1


@pytest.mark.parametrize("device", [0, 1], ids=["mic", "ref"])
@pytest.mark.parametrize(("block", "chunk"), [(160, 161), (160, 159), (240, 241), (320, 322)])
def test_a_server_whose_chunks_beat_against_the_blocks_does_not_move_the_echo_path(device, block, chunk):
    devices = [FakeDevice(RATE, block, sound=sound) for sound in (speech(0.06, 0.5), speech(), np.zeros_like)]
    devices[device].chunk = chunk
    b = Bench(*devices, RATE)
    b.run(7)
    assert tap_erle_db(b.run(8)) > 50
    assert b.processor.alignments == 1


@pytest.mark.parametrize("device", [0, 1], ids=["mic", "ref"])
@pytest.mark.parametrize("lost_s", [0.01, 0.02, 0.03])
def test_a_loss_of_about_one_block_costs_a_moment_of_echo(device, lost_s):
    b = bench()
    b.run(8)
    b.devices[device].frame += round(lost_s * RATE)
    b.run(4)
    assert tap_erle_db(b.run(3)) > 20


@pytest.mark.parametrize("device", [0, 1], ids=["mic", "ref"])
def test_lost_samples_cost_a_moment_of_echo_and_no_lasting_latency(device):
    b = bench()
    b.run(8)
    b.devices[device].frame += round(0.3 * RATE)
    b.run(4)
    assert tap_erle_db(b.run(3)) > 20
    assert b.backlog_s < 0.08


@pytest.mark.parametrize("device", [0, 1], ids=["mic", "ref"])
def test_the_streams_are_in_step_at_once_though_one_stumbles_after_its_first_block(device):
    b = bench()
    b.devices[device].call(b.devices[device].due_s)
    b.devices[device].frame += round(0.035 * RATE)
    b.run(0.25)
    assert b.processor.alignments == 1
    b.run(3)
    assert b.processor.alignments == 1 and abs(b.processor.skew_s) < 0.003


def test_an_output_that_resumes_plays_nothing_of_what_piled_up_meanwhile():
    ring, device = FrameRing(RATE, 1), FakeDevice(RATE, 40)
    device.attach(Playback(device.port, ring, 0.015, is_live=True))
    ring.append(np.full((RATE, 1), 0.5))
    out = [device.call(1.0) for _ in range(5)]
    ring.append(np.full((400, 1), -0.5))
    assert not np.any(out) and (device.call(1.0) == -0.5).all()


def test_an_output_whose_cycle_is_longer_than_its_margin_keeps_a_whole_cycle_in_hand():
    ring, device = FrameRing(RATE, 1), FakeDevice(RATE, 400)
    device.attach(playback := Playback(device.port, ring, 0.005, is_live=True))
    sync, time_s = OutputSync(playback), 0.0
    for cycle in range(400):  # Now and then the writer misses a cycle, and makes it up in the next.
        ring.append(np.ones(({38: 0, 39: 800}.get(cycle % 40, 400), 1)))
        device.call(time_s := time_s + 0.05)
        sync.update()
    assert playback.gaps == 0


@pytest.mark.parametrize(("late_blocks", "usual_blocks"), [(0, 4), (2, 4), (3, 4), (4, 5)])
def test_jitter_adds_to_the_latency_only_beyond_the_cushion(late_blocks, usual_blocks):
    ring, device = FrameRing(RATE, 1), FakeDevice(RATE, 40)
    device.attach(playback := Playback(device.port, ring, 0.02, is_live=True))
    sync, owed = OutputSync(playback, cushion_s=0.015), 0
    for cycle in range(12000):  # Every 2 s the writer falls behind, and then makes it up.
        owed += 40
        if cycle % 400 < 400 - late_blocks:
            ring.append(np.ones((owed, 1)))
            owed = 0
        device.call(0.005 * cycle)
        sync.update()
        if cycle % 400 == 200:
            usual = playback.spare
    assert playback.gaps == 0
    assert usual / 40 == pytest.approx(usual_blocks, abs=0.3)


def test_the_engine_gets_the_sound_from_before_the_output_starts():
    b = bench()
    b.run(0.5)
    assert 0.06 < (b.controls.tap.written - b.processor.out.written) / RATE < 0.14
    assert b.backlog_s < 0.08


@pytest.mark.parametrize(("plays", "later_s"), [(True, 0.1), (False, 0.0)])
def test_in_a_known_room_the_output_waits_out_the_echo_of_what_was_already_playing(plays, later_s):
    unknown, known = bench(), bench()
    known.processor.unknown_echo_s = 0.1
    for b in (unknown, known):
        b.devices[1].sound = speech(-1, plays)
        b.run(0.5)
    assert (unknown.processor.out.written - known.processor.out.written) / RATE == pytest.approx(later_s, abs=0.02)


@pytest.mark.parametrize("first", [0, 1], ids=["mic", "ref"])
def test_a_stall_lets_no_echo_through_whichever_backlog_comes_first(first):
    b = bench()
    b.run(8)
    start, end_s = b.controls.tap.written, b.devices[0].due_s + 0.4
    for device in (b.devices[first], b.devices[1 - first], b.devices[2]):
        while device.due_s < end_s:
            device.call(end_s)
    b.run(1.5)
    assert b.processor.ref_losses == 0 and tap_erle_db(b.controls.tap.since(start)[0]) > 30


def test_the_microphone_goes_on_without_a_reference_that_has_stopped():
    b = bench()
    b.run(2)
    b.devices[1].frame += 10 * RATE
    b.run(0.3)
    assert b.processor.ref_losses == 1 and len(b.run(1)) > 0.95 * RATE


def test_a_long_hold_is_not_taken_for_a_lost_reference():
    b = bench()
    b.processor.hold_s = 0.25
    b.run(2)
    assert b.processor.ref_losses == 0 and 0.25 < b.backlog_s < 0.4


@pytest.mark.parametrize("lost_s", [(0.4, 0.3), (0.3, 0.4)])
def test_streams_that_lose_unequal_amounts_in_a_stall_are_back_in_step_at_once(lost_s):
    b = bench()
    b.run(8)
    for device, seconds in zip(b.devices, lost_s, strict=False):
        device.frame += round(seconds * RATE)
    b.run(0.4 + 0.25)
    assert abs(b.processor.skew_s) < 0.005
    b.run(0.5)
    assert tap_erle_db(b.run(1.5)) > 30 and b.processor.alignments == 1


def test_bypass_gives_the_microphone_as_late_as_the_engine_would():
    b = Bench(*bench().devices, RATE, aec.load_config("default"))
    b.run(3)
    b.controls.bypass = True
    b.run(0.1)
    tap, latency = b.run(1), b.engine.latency
    np.testing.assert_array_equal(tap[latency:, OUT], tap[: len(tap) - latency, MIC])


@settings(deadline=None, max_examples=25, derandomize=True)
@given(*[st.sampled_from([8000, 16000, 44100, 48000, 96000])] * 2, st.integers(1, 1500))
def test_a_tone_survives_any_pair_of_rates_and_any_block(source_rate, rate, block):
    ring, device = FrameRing(source_rate, 1), FakeDevice(rate, block)
    ring.append(0.5 * np.sin(2 * np.pi * 1000 * np.arange(source_rate)[:, None] / source_rate))
    device.attach(Playback(device.port, ring, 0, is_live=False))
    out = np.concatenate([device.call(1.0) for _ in range(1 + 1000 // block)])
    np.testing.assert_allclose(out[300:], 0.5 * np.sin(2 * np.pi * 1000 * np.arange(300, out.size) / rate), atol=2e-4)


@settings(deadline=None, max_examples=25, derandomize=True)
@given(st.integers(3, 32), st.integers(1, 2), st.integers(0, 31))
def test_every_channel_of_an_interface_reaches_its_side_of_the_reference(channels, sides, loud):
    loud %= channels
    device = FakeDevice(RATE, 40, sound=lambda times: np.tile(np.arange(channels) == loud, times.size))
    device.port.channels = channels
    device.attach(capture := Capture(device.port, sides, mixes=True))
    device.call(1.0)
    expected = (np.arange(sides) == loud % sides) / len(range(loud % sides, channels, sides))
    np.testing.assert_allclose(capture.ring.since(0)[0], np.tile(expected, (40, 1)), rtol=1e-6)


@pytest.mark.parametrize("mic_rate", [RATE, 11025])
@pytest.mark.parametrize("channels", [1, 2])
def test_a_processor_that_takes_over_leaves_no_gap_in_the_voice(mic_rate, channels):
    steady, changed = (
        Bench(FakeDevice(mic_rate, 160, sound=speech()), FakeDevice(RATE, 160), FakeDevice(RATE, 160), RATE, "default")
        for _ in range(2)
    )
    for b in (steady, changed):
        b.run(1.3)
    engine, out = Engine(aec.load_config(), RATE, channels), changed.controls.out
    successor = Processor(
        Controls(engine, out, tap_for(engine, 2)), changed.processor.mic.ring, FrameRing(RATE, channels)
    )
    changed.microphone.wanted = successor.address
    start = out.written
    for b in (steady, changed):
        b.run(0.3)
    expected, got = (b.controls.out.since(start)[0][: RATE // 5] for b in (steady, changed))
    assert changed.microphone.processor == successor.address
    assert erle_db(expected, got - expected) > 30


def test_the_microphone_does_not_wait_for_a_reference_that_was_closed():
    b = bench()
    b.run(2)
    b.processor.ref_is_closed = True
    b.devices[1].frame += 10 * RATE
    b.run(0.5)
    assert b.playback.gaps == b.processor.ref_losses == 0


@pytest.mark.parametrize("silent_s", [1, 3.3, 8])
def test_the_first_word_is_cancelled_after_a_silence_in_which_the_reference_delivered_nothing(silent_s):
    def paused(sound, delay_s):
        return lambda times: sound(times) * ((times < 8 + delay_s) | (times > 8 + delay_s + silent_s))

    mic, ref = (FakeDevice(RATE, 80, sound=paused(speech(s, gain), s)) for s, gain in ((0.04, 0.5), (0, 1)))
    b = Bench(mic, ref, FakeDevice(RATE, 80), RATE, "default")
    b.run(8)
    ref.frame += round(silent_s * RATE)
    assert len(b.run(silent_s)) > (silent_s - 0.02) * RATE
    assert tap_erle_db(b.run(1)) > 25


@pytest.mark.parametrize(("ref_gain", "longest_gap_s"), [(0, 0.03), (1, 0.14)])
def test_a_reference_that_stops_costs_the_output_a_short_gap_and_none_of_the_voice(ref_gain, longest_gap_s):
    def voice(times):
        return 0.3 * np.sin(2 * np.pi * 440 * times) * ((times > 1) & (times < 4))

    ref = FakeDevice(RATE, 80, sound=lambda times: ref_gain * np.sin(2 * np.pi * 1500 * times))
    b = Bench(FakeDevice(RATE, 80, sound=voice), ref, FakeDevice(RATE, 80), RATE)
    played = []
    for second in range(6):
        ref.frame += 10 * RATE * (second == 2)
        start = b.playback.played.written
        b.run(1)
        played.append(b.playback.played.since(start)[0])
    out = np.concatenate(played)[:, 0]
    sounding = np.flatnonzero(np.abs(out) > 0.1)
    assert np.sum(out**2) / (0.3**2 / 2) / RATE == pytest.approx(3, abs=0.015)
    assert np.diff(sounding).max() / RATE < longest_gap_s and b.backlog_s < 0.05


def test_a_reference_that_the_microphone_is_held_for_comes_back_after_a_stall():
    b = Bench(
        FakeDevice(RATE, 160, sound=speech(0, 0.5)),
        FakeDevice(RATE, 160, sound=speech(0.1)),
        FakeDevice(RATE, 160),
        RATE,
    )
    b.processor.hold_s = 0.11
    b.run(8)
    mic, ref, out = b.devices
    for _ in range(25):  # Half a second in which only the reference is late.
        for device in (mic, out):
            device.call(device.due_s)
    while ref.due_s < mic.due_s:
        ref.call(mic.due_s - 0.02)
    b.run(3)
    assert b.processor.ref_losses == 1 and tap_erle_db(b.run(3)) > 20
