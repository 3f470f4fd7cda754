"""A player plays a video's cleaned track, and the summary says what became of the others."""

import av
import numpy as np
import pytest
from av.stream import Disposition

from simulation.recorders import Sound, played, record
from tests.offline.recordings import RATE, call, clean, late_erle_db

MIC, REF = (signal[: 4 * RATE] for signal in call())


def sound_of(path, track):
    return np.concatenate([frame for _, frame in played(path, track)])[: MIC.size]


@pytest.fixture(scope="module")
def obs(tmp_path_factory):
    """A screen recorder's file. Its first track is the mix, which is the default."""
    path = tmp_path_factory.mktemp("obs") / "obs.mp4"
    return record(path, [Sound(track, RATE) for track in (MIC + REF / 2, MIC, REF)], 4)


@pytest.mark.parametrize("suffix", [".mkv", ".mp4", ".mov", ".ts", ".flv"])
def test_the_cleaned_track_is_the_first_and_the_only_default(obs, tmp_path, suffix):
    summary = clean(obs, None, out := tmp_path / f"out{suffix}", mic_track=2, ref_track=3)
    assert late_erle_db(MIC, sound_of(out, 0)) > 15
    with av.open(out) as file:
        defaults = [bool(one.disposition & Disposition.default) for one in file.streams.audio]
        assert defaults == [suffix not in (".ts", ".flv"), False, False]  # These two have no such mark.
    for new, old in ((1, 0), (2, 2)):
        assert sound_of(out, new).std() == pytest.approx(sound_of(obs, old).std(), rel=0.02)
    assert "tracks 1 and 3 are kept unchanged as tracks 2 and 3" in summary.notes[-1]


def test_a_sound_file_is_said_to_lack_the_other_tracks(obs, tmp_path):
    summary = clean(obs, None, tmp_path / "out.wav", mic_track=2, ref_track=3)
    assert summary.notes == ["The input's audio tracks 1 and 3 are left out."]


def test_one_channel_of_a_video_becomes_its_only_sound(tmp_path):
    mic = record(tmp_path / "a.mkv", [Sound(np.stack([REF, MIC], axis=1), RATE, "flac", layout="stereo")], 4)
    summary = clean(mic, None, out := tmp_path / "out.mkv", mic_channel=2, ref_channel=1)
    with av.open(out) as file:
        assert [one.codec_context.layout.name for one in file.streams.audio] == ["mono"]
    assert late_erle_db(MIC, sound_of(out, 0)) > 15
    assert "only channel 2 of the input's 2" in summary.notes[-1]
