"""Each thing that can go wrong gets a message with its remedy."""

import logging
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from rich.console import Console

from aec import AecError
from aec.clocks.ring import FrameRing
from aec.live.backends import portaudio
from aec.live.backends.device import Device
from aec.live.realtime.callbacks import Port
from aec.live.session.check import CheckResult
from aec.live.session.meters import DEAD_MIC, SILENT_REF, Meters
from aec.live.session.player import Player
from aec.live.session.recorder import Recorder, check_targets
from aec.live.session.status import Status
from aec.live.ui.dashboard import render
from aec.media.read.audio_file import AudioFile
from simulation.signals import erle_db
from simulation.sources import far_speech

STATUS = Status("cancelling", -30, -20, -70, 35, 42, 0, 0.03, 0.2, 0, 48)
CARD = Device("USB Audio", True, 44100, 2, "ALSA", 0)


class Refusal(Exception):
    pass


@pytest.fixture
def busy_card(monkeypatch):
    """A PortAudio whose one card takes only 44.1 kHz and is held by another program."""

    def check(index, samplerate, **_):
        if samplerate != CARD.rate:
            raise Refusal("Invalid sample rate", -9997)

    def open_stream(*_, **__):
        raise Refusal("Error opening stream: Device unavailable", -9985)

    ffi = SimpleNamespace(cast=lambda *_: None)
    library = SimpleNamespace(PortAudioError=Refusal, check_input_settings=check, _StreamBase=open_stream, _ffi=ffi)
    monkeypatch.setattr(portaudio, "library", lambda: library)


def test_a_refused_rate_falls_back_to_the_devices_own(busy_card, caplog):
    with caplog.at_level(logging.INFO):
        assert portaudio.choose_format(CARD, 16000, 1) == (44100, 1)
    assert "refuses 16000 Hz" in caplog.text


def test_a_busy_device_says_so(busy_card):
    with pytest.raises(AecError, match="USB Audio is busy. Close"):
        portaudio.Stream(CARD, "mic", 0, SimpleNamespace(address=0), Port(44100, 1, 0.005), 0.015)


@pytest.mark.parametrize(("level", "expected"), [(0.0, [DEAD_MIC, SILENT_REF]), (0.01, [])])
def test_silent_inputs_are_reported_once(level, expected, caplog):
    meters = Meters(8000)
    for _ in range(30):
        meters.measure(np.full((8000, 3), level, np.float32))
    assert caplog.messages == expected


@pytest.mark.posix
def test_a_full_disk_stops_the_recording_without_raising(tmp_path, caplog):
    import resource

    tap = FrameRing(16000, 3)
    recorder = Recorder(tap, {"mic": tmp_path / "mic.wav"}, 0, exact=True)
    tap.append(np.ones((16000, 3), np.float32))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (32000, limits[1]))
    try:
        recorder.drain()
        recorder.close()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "Recording stopped" in caplog.text
    assert soundfile.info(tmp_path / "mic.wav").frames > 7000


def test_the_saved_output_lines_up_with_the_microphone(tmp_path):
    tap, ramp = FrameRing(16000, 3), np.arange(1000, dtype=np.float32)
    recorder = Recorder(tap, {"out": tmp_path / "out.wav"}, latency=160, exact=True)
    for part in np.split(np.column_stack([ramp, ramp - 160, ramp]), 10):
        tap.append(part)
        recorder.drain()
    recorder.close()
    np.testing.assert_array_equal(soundfile.read(tmp_path / "out.wav")[0], np.pad(ramp[:840], (0, 160)))


@pytest.mark.parametrize("suffix", ["wav", "w64", "aiff", "caf", "au", "flac", "ogg", "mp3"])
def test_a_saved_file_can_be_read_while_it_grows_and_is_whole_once_closed(tmp_path, suffix):
    tap, path, sound = FrameRing(16000, 3), tmp_path / f"mic.{suffix}", far_speech(6)
    recorder = Recorder(tap, {"mic": path}, 0)
    for part in np.split(sound, 24):
        tap.append(part[:, None])
        recorder.drain()
    assert AudioFile(path).frames >= sound.size - 16000
    recorder.close()
    assert erle_db(sound, soundfile.read(path)[0] - sound) > 10


def test_no_file_of_the_users_is_overwritten(tmp_path):
    (tmp_path / "mic.wav").touch()
    with pytest.raises(AecError, match="would be overwritten"):
        check_targets([tmp_path / "mic.wav"], None, tmp_path / "mic.wav")
    with pytest.raises(AecError, match="new folder"):
        check_targets([], tmp_path, None)


@pytest.mark.parametrize(("path", "remedy"), [(Path("absent.wav"), "Check the name"), (Path(__file__), "Give a WAV")])
def test_a_file_that_cannot_be_played_is_refused(path, remedy):
    with pytest.raises(AecError, match=remedy):
        Player(path)


@pytest.mark.parametrize(
    ("mic", "state", "advice"),
    [(1.0, "cancelling", "clips"), (0.001, "searching", "No echo"), (0.0, "searching", "only zeros")],
)
def test_the_check_advises_on_what_it_found(mic, state, advice):
    findings = CheckResult.of(np.tile(np.float32([mic, 0.001, 0.1]), (100, 1)), replace(STATUS, state=state))
    assert advice in " ".join(findings.advice())


def test_the_dashboard_shows_every_figure():
    console = Console(width=80)
    with console.capture() as screen:
        console.print(render(STATUS))
    assert all(text in screen.get() for text in ("-70 dBFS", "35.0 dB", "42.0 ms", "+0 ppm", "3%", "48 ms", "bypass"))


def test_the_panel_the_log_and_the_check_show_a_problem():
    status, console = replace(STATUS, state="searching", problem="The reference is late."), Console(width=80)
    with console.capture() as screen:
        console.print(render(status))
    assert status.problem in screen.get()
    assert str(status).endswith(status.problem)
    assert CheckResult.of(np.full((100, 3), 0.1, np.float32), status).advice() == [status.problem]
