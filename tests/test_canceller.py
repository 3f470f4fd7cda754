import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import aec
from aec.config import presets
from simulation.calls import call
from simulation.rooms import laptop_room
from simulation.signals import erle_db
from simulation.sources import far_speech

SETUPS = [
    ("auto-pfbs-pnsaf", 16000, 1, {}),
    ("nlms", 8000, 1, {"filter.taps": 77}),
    ("pnsaf", 16000, 2, {"filter.subbands": 5, "delay.fixed_ms": 70}),
    ("linear", 16000, 1, {}),
    ("linear", 44100, 2, {"filter.subbands": 24}),
    ("default", 16000, 1, {}),
    ("default", 11025, 1, {}),
    ("default", 44100, 2, {}),
    ("default", 48000, 1, {}),
    ("denoise", 16000, 1, {"gain.target_dbfs": -6}),
    ("denoise", 22050, 1, {"gain.target_dbfs": -6}),
]


@pytest.mark.parametrize(("preset", "rate", "channels", "overrides"), SETUPS)
@settings(max_examples=6, deadline=None, derandomize=True, database=None)
@given(sizes=st.lists(st.integers(0, 40) | st.integers(0, 3000), min_size=1, max_size=12).filter(lambda s: sum(s) > 60))
def test_output_is_the_same_however_the_input_is_cut(preset, rate, channels, overrides, sizes):
    speech = far_speech(2, rate) * (np.abs(np.arange(2 * rate) / rate - 1.2) > 0.3)
    ref = speech if channels == 1 else np.stack([speech, speech[::-1]], axis=1)
    scene = call(rate=rate, ref=ref, drift_ppm=100, voice_from_s=1)
    config = aec.load_config(preset, overrides)
    whole = aec.EchoCanceller(rate, config, channels).process(scene.mic, scene.ref)
    cuts = np.cumsum(np.tile(sizes, len(ref) // sum(sizes)))
    canceller = aec.EchoCanceller(rate, config, channels)
    parts = map(canceller.process, np.split(scene.mic, cuts), np.split(scene.ref, cuts))
    np.testing.assert_array_equal(np.concatenate(list(parts)), whole)


@pytest.mark.parametrize(("preset", "bands"), [("nlms", 1), ("nsaf", 5), ("pnsaf", 16)])
def test_a_pause_of_any_length_leaves_no_trace_of_how_it_was_cut(preset, bands):
    config, rng = aec.load_config(preset, {"filter.taps": 100, "filter.subbands": bands}), np.random.default_rng(0)
    for pause in range(300, 1300, 37):
        mic, ref = rng.normal(0, 0.1, (2, 1500, 7))  # Long enough for the rings to hold old sound.
        ref.reshape(-1)[9000 : 9000 + pause] = 0
        whole = aec.EchoCanceller(8000, config).process(mic.ravel(), ref.ravel())
        np.testing.assert_array_equal(np.ravel(list(map(aec.EchoCanceller(8000, config).process, mic, ref))), whole)


@pytest.mark.parametrize("rate", [8000, 11025, 16000, 16001, 22050, 32000, 44100, 48000])
def test_output_lags_by_exactly_the_latency(rate):
    canceller = aec.EchoCanceller(rate, aec.load_config("default", {"highpass.cutoff_hz": 0}))
    mic = np.random.default_rng(0).normal(0, 0.1, rate).astype(np.float32)
    latency = canceller.latency_samples
    np.testing.assert_allclose(canceller.process(mic, 0 * mic)[latency:], mic[:-latency], atol=1e-6)
    assert latency <= rate * (0.010 if rate <= 16000 else 0.012)


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64, np.int16])
def test_gives_back_the_sample_type_it_got(dtype):
    scene, scale = call(seconds=4), 32768 if dtype == np.int16 else 1
    mic, ref = (scene.mic * scale).astype(dtype), (scene.ref * scale).astype(dtype)
    mic.flags.writeable = False
    out = aec.EchoCanceller(16000, "linear").process(mic, np.repeat(ref, 2)[::2])
    assert out.dtype == dtype
    assert erle_db(mic[32000:], out[32000:]) > 18


def test_arrays_that_are_read_only_or_have_gaps_give_the_same_output():
    scene = call(seconds=1)
    expected, both = aec.EchoCanceller(16000).process(scene.mic, scene.ref), np.stack([scene.mic, scene.ref], axis=1)
    scene.ref.flags.writeable = False
    for mic, ref in ((scene.mic, scene.ref), both.T):
        np.testing.assert_array_equal(aec.EchoCanceller(16000).process(mic, ref), expected)


def test_int16_clips_instead_of_wrapping():
    square = np.tile(np.repeat(np.int16([32767, -32768]), 200), 10)
    out = aec.EchoCanceller(16000, "linear").process(square, 0 * square)
    assert np.all(out[200::400] == -32768)


@pytest.mark.parametrize("preset", ["auto-pfbs-pnsaf", "linear", "default"])
def test_nan_and_infinity_count_as_silence(preset):
    scene = call(seconds=3, delay_ms=5)
    scene.mic[9000:9003] = scene.ref[20000:20003] = 0
    expected = scene.run(preset).out
    scene.mic[9000:9003] = scene.ref[20000:20003] = np.nan, np.inf, -np.inf
    np.testing.assert_array_equal(scene.run(preset).out, expected)


@pytest.mark.parametrize("preset", presets())
@pytest.mark.parametrize("abuse", ["silence", "dc", "full scale", "tone"])
def test_recovers_from_extreme_input(preset, abuse):
    time = np.arange(3 * 16000)
    block = {"silence": 0.0 * time, "dc": 1.0 + 0 * time, "full scale": np.sign(np.sin(time / 9)), "tone": np.sin(time)}
    scene = call(seconds=12, delay_ms=3, t60_s=0.1)
    scene.mic, scene.ref = (np.concatenate([block[abuse], samples]) for samples in (scene.mic, scene.ref))
    scene.run(preset, {"filter.tail_ms": 48})
    assert np.abs(scene.out).max() < 20
    assert scene.erle_db(12) > 10


@pytest.mark.parametrize("preset", ["auto-pfbs-pnsaf", "linear", "default"])
@pytest.mark.parametrize("side", ["mic", "ref"])
def test_survives_the_largest_floats(preset, side):
    scene = call(seconds=3)
    getattr(scene, side)[20000:20100] = 3e38
    assert np.isfinite(scene.run(preset).out).all()


def test_reset_forgets_the_call():
    scene, canceller = call(seconds=2), aec.EchoCanceller(16000)
    first = canceller.process(scene.mic, scene.ref)
    canceller.reset()
    assert not canceller.echo_path.any()
    np.testing.assert_array_equal(canceller.process(scene.mic, scene.ref), first)


def test_echo_path_is_a_copy_that_recovers_a_planted_response():
    rng = np.random.default_rng(0)
    path, ref = laptop_room(rng, t60_s=0.2), rng.normal(0, 0.1, 6 * 16000)
    canceller = aec.EchoCanceller(16000, "linear")
    canceller.process(np.convolve(ref, path)[: len(ref)], ref)
    canceller.echo_path[:] = 0
    assert erle_db(path, canceller.echo_path[: len(path)] - path) > 30


@pytest.mark.parametrize(
    ("mic", "ref", "message"),
    [
        (np.zeros(4), np.zeros(5), "same length"),
        (np.zeros((4, 2)), np.zeros(4), "a canceller for each microphone"),
        (np.zeros(4), np.zeros((4, 2)), "ref_channels=2"),
        (np.zeros(4, np.int32), np.zeros(4), "float or int16"),
        (0.0, 0.0, r"must be \(n,\)"),
    ],
)
def test_bad_audio_is_refused_with_a_remedy(mic, ref, message):
    with pytest.raises(aec.AecError, match=message):
        aec.EchoCanceller(16000).process(mic, ref)


@pytest.mark.parametrize("arguments", [(7999,), (96000,), (16000.5,), ("16000",), (16000, "default", 3), (16000, 5)])
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(aec.AecError):
        aec.EchoCanceller(*arguments)


def test_more_than_a_second_of_taps_is_refused():
    with pytest.raises(aec.ConfigError, match="16000 or fewer"):
        aec.EchoCanceller(16000, aec.load_config("nsaf", {"filter.taps": 16001}))
