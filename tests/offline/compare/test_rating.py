"""What `aec compare` measures."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aec.media.streams import ArraySource
from aec.offline.call import Call, Method
from aec.offline.checks.messages import Names
from aec.offline.compare.cells import Cells, VoiceLost
from aec.offline.compare.known_voice import WithVoice
from aec.offline.compare.rating import rate_all
from aec.offline.compare.variants import expand
from simulation import calls
from simulation.signals import RATE
from simulation.sources import far_speech, near_speech


def rated(mic, ref, *words, rate=RATE, **method):
    sources = (ArraySource(one.reshape(len(one), -1).astype(np.float32), rate) for one in (mic, ref))
    return list(rate_all(Call(*sources, Method(**method), Names()), expand(words, {})).values())


def overdriven(**scene):
    call = calls.call(seconds=10, loudspeaker=lambda played: np.tanh(20 * played), **scene)
    return call.mic, call.ref


@pytest.mark.parametrize("gain_db", [0, -3, -12])
def test_the_voices_gain_is_found_under_other_sound_as_loud(gain_db):
    voice, other = near_speech(14)[:, None], far_speech(14)[:, None]
    cells, lost = Cells(RATE, 1, signals=2), VoiceLost(voice.var(), bands=11)
    known, out = cells.spectra(voice, 10 ** (gain_db / 20) * voice + other)
    lost.add(cells.powers(known), cells.sums(out * known.conj()))
    assert lost.db == pytest.approx(-gain_db, abs=0.4)


@settings(deadline=None, max_examples=20)
@given(st.lists(st.booleans(), min_size=1, max_size=8), st.sampled_from([8000, 11025, 48000]))
def test_the_known_voice_speaks_only_in_its_steps_however_it_is_read(has_voice, rate):
    step = round(rate / 2)
    source = WithVoice(ArraySource(np.zeros((len(has_voice) * step, 2), np.float32), rate), np.array(has_voice), 0.1)
    sound = np.concatenate(list(source.blocks()))
    assert list(sound.reshape(len(has_voice), -1).any(axis=1)) == has_voice
    assert np.array_equal(sound, np.tile(source.voice(0, len(sound)), 2))


def test_a_stronger_suppressor_loses_more_of_the_voice_and_the_filter_alone_none():
    off, *rest = rated(*overdriven(), "suppressor.strength=0,0.5,1,2")
    losses = [one.voice_lost_db for one in (off, *rest)]
    assert losses[0] < 0.2
    assert np.diff(losses).min() > 0.1
    assert all(one.echo.removed_db > off.echo.removed_db + 10 for one in rest)


def test_a_high_pass_that_takes_the_voices_bass_shows_as_a_loss():
    usual, thin = rated(*overdriven(), "linear", "highpass.cutoff_hz=70,1000", aligns=False)
    assert usual.voice_lost_db < 0.2
    assert thin.voice_lost_db > 3


def test_removing_noise_is_not_removing_echo_but_costs_some_voice():
    call = calls.call(seconds=10, noise_db=-15)
    default, denoise = rated(call.mic, call.ref, "default", "denoise")
    assert default.echo.removed_db == pytest.approx(15, abs=2)
    assert denoise.echo.removed_db == pytest.approx(default.echo.removed_db, abs=1.5)
    assert denoise.voice_lost_db > default.voice_lost_db + 0.2


def test_gain_control_changes_no_figure():
    plain, turned_down = rated(*overdriven(), "gain.target_dbfs=null,-40")
    assert plain == turned_down


def test_the_users_own_talk_does_not_count_as_echo_left():
    alone, talking = (rated(*overdriven(voice_from_s=start_s), "default")[0] for start_s in (None, 6))
    assert talking.echo.removed_db > min(alone.echo.removed_db, 40) - 5


def test_without_the_far_end_alone_only_the_voice_is_rated():
    gentle, strong = rated(*overdriven(voice_from_s=0), "suppressor.strength=0.5,2")
    assert (gentle.echo, strong.echo) == (None, None)
    assert strong.voice_lost_db > gentle.voice_lost_db + 0.2


def test_the_level_and_a_second_channel_change_little():
    mic, ref = overdriven()
    usual, *others = (rated(one, ref, "default")[0] for one in (mic, mic / 30, np.column_stack([mic, -mic])))
    for other in others:
        assert other.voice_lost_db == pytest.approx(usual.voice_lost_db, abs=0.3)
        assert other.echo.removed_db == pytest.approx(usual.echo.removed_db, abs=3)


@pytest.mark.parametrize("rate", [8000, 44100, 96000])
def test_any_rate_is_rated(rate):
    call = calls.call(seconds=6, rate=rate)
    (rating,) = rated(call.mic, call.ref, "default", rate=rate)
    assert rating.voice_lost_db < 1
    assert rating.echo.removed_db > 25


@pytest.mark.parametrize("seconds", [0.01, 0.5, 4])
@pytest.mark.parametrize(("mic_gain", "ref_gain"), [(1, 1), (1, 0), (0, 1)])
def test_with_no_echo_no_voice_is_lost(seconds, mic_gain, ref_gain):
    assert rated(mic_gain * near_speech(seconds), ref_gain * far_speech(seconds), "default") == [
        (pytest.approx(0, abs=0.01), None)
    ]
