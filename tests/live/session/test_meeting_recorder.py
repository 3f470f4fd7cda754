"""The file of `aec record`, written from a tap that the test fills, on a clock that it sets."""

import os
import shutil
import stat
import time

import numpy as np
import pytest
import soundfile

import aec
from aec.clocks.ring import FrameRing
from aec.live.session.meeting_recorder import RATE, MeetingRecorder, check_meeting_file
from simulation.recorders import played
from simulation.signals import erle_db
from simulation.sources import far_speech, near_speech

BLOCK, LATENCY = RATE // 20, 576
each_format = pytest.mark.parametrize("name", ["call.opus", "call.flac", "call.WAV"])


class Run:
    def __init__(self, path, monkeypatch):
        self.now_s, self.tap = 0.0, FrameRing(RATE, 4, 16)
        monkeypatch.setattr(time, "monotonic", lambda: self.now_s)
        self.recorder = MeetingRecorder(self.tap, path, LATENCY)

    def talk(self, me, them):
        frames = np.column_stack([0 * me, me, them, them])
        for start in range(0, len(frames), BLOCK):
            self.tap.append(frames[start : start + BLOCK])
            self.now_s += BLOCK / RATE
            self.recorder.drain(0.0)

    def wait_for_devices(self, seconds):
        for _ in range(round(seconds * RATE / BLOCK)):
            self.now_s += BLOCK / RATE
            self.recorder.drain(None)


@pytest.mark.parametrize("away_s", [0.2, 5])
def test_time_without_devices_is_silence_in_its_place(tmp_path, monkeypatch, away_s):
    run, me, them = Run(tmp_path / "call.flac", monkeypatch), near_speech(2, RATE), far_speech(2, RATE)
    for _ in range(2):
        run.talk(me, them)
        run.wait_for_devices(away_s)
    run.recorder.close()
    expected = np.tile(np.pad(np.column_stack([me, them]), ((0, round(away_s * RATE)), (0, 0))), (2, 1))
    saved = soundfile.read(tmp_path / "call.flac")[0]
    np.testing.assert_allclose(saved[:, 0], expected[:, 0], atol=1e-4)
    np.testing.assert_allclose(saved[LATENCY : 2 * RATE, 1], them[:-LATENCY], atol=1e-4)


def test_sound_lost_in_a_stall_is_silence_and_a_night_asleep_is_left_out(tmp_path, monkeypatch):
    run, me = Run(tmp_path / "call.wav", monkeypatch), near_speech(2, RATE)
    for lost_s in (3, 8 * 3600, 0):
        run.talk(me, me)
        run.now_s += lost_s
    run.recorder.close()
    assert soundfile.info(tmp_path / "call.wav").duration == pytest.approx(9, abs=0.06)


@each_format
@pytest.mark.parametrize("away_s", [0, 4])
def test_the_file_plays_at_any_moment_short_by_under_two_seconds(tmp_path, monkeypatch, name, away_s):
    run, copy = Run(tmp_path / name, monkeypatch), tmp_path / f"killed-{name}"
    run.talk(near_speech(4.35, RATE), far_speech(4.35, RATE))
    run.wait_for_devices(away_s)
    shutil.copy(tmp_path / name, copy)
    run.recorder.close()
    for frames in (len(soundfile.read(copy)[0]), sum(len(frame) for _, frame in played(copy))):
        assert 2.35 + away_s < frames / RATE <= 4.35 + away_s


def test_an_hour_of_opus_is_under_60_mb_even_of_noise_and_its_sides_stay_apart(tmp_path, monkeypatch):
    path, (me, them) = tmp_path / "call.opus", np.random.default_rng(0).normal(0, 0.1, (2, 10 * RATE))
    (run := Run(path, monkeypatch)).talk(me, them)
    run.recorder.close()
    assert path.stat().st_size * 360 < 60e6
    (run := Run(path := tmp_path / "far.opus", monkeypatch)).talk(1e-3 * me, far_speech(10, RATE))
    run.recorder.close()
    left, right = soundfile.read(path)[0].T
    assert erle_db(right, left) > 40


@pytest.mark.posix
@each_format
def test_the_file_is_private_whatever_the_umask(tmp_path, monkeypatch, name):
    usual = os.umask(0)
    try:
        Run(tmp_path / name, monkeypatch).recorder.close()
    finally:
        os.umask(usual)
    assert stat.S_IMODE((tmp_path / name).stat().st_mode) == 0o600


@pytest.mark.parametrize("is_link", [False, pytest.param(True, marks=pytest.mark.symlinks)])
def test_no_file_is_replaced_even_one_that_appears_after_the_check(tmp_path, monkeypatch, is_link):
    path = tmp_path / "call.opus"
    path.symlink_to("elsewhere") if is_link else path.write_text("mine")
    for attempt in (check_meeting_file, lambda path: Run(path, monkeypatch)):
        with pytest.raises(aec.AecError, match="already exists.*another name"):
            attempt(path)
    assert os.listdir(tmp_path) == ["call.opus"] and (is_link or path.read_text() == "mine")


@pytest.mark.parametrize(("name", "remedy"), [("call.mp3", "End it in .opus"), ("none/call.wav", "no folder")])
def test_a_name_that_cannot_be_written_is_refused(tmp_path, name, remedy):
    with pytest.raises(aec.AecError, match=remedy):
        check_meeting_file(tmp_path / name)
