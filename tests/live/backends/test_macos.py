"""`aec live` and `aec check` on a stand-in for a Mac. The choice of cable and devices is the same on Windows."""

import importlib
import logging
import re
import sys
import threading
import time
from functools import partial

import numpy as np
import pytest
import soundfile

import aec
from aec.live.backends import endpoints
from aec.live.backends.pulse import server
from aec.live.session.check import run_check
from aec.live.session.device_manager import all_devices
from aec.live.session.options import Options
from aec.live.session.session import Session
from simulation.signals import erle_db
from simulation.sound_server import wait_until
from tests.live.backends.mac import Mac

pytestmark = pytest.mark.wall_clock
PACKAGE = "aec.live.backends.macos"


@pytest.fixture
def mac(request, monkeypatch, tmp_path, caplog):
    with Mac(**getattr(request, "param", {})) as running:
        for name, module in running.modules.items():
            monkeypatch.setitem(sys.modules, name, module)
        for name in ("properties", "tap", "core_audio"):  # Each keeps the modules that it was imported with.
            importlib.reload(importlib.import_module(f"{PACKAGE}.{name}"))
        system = sys.modules[f"{PACKAGE}.core_audio"].CoreAudio()
        monkeypatch.setattr(f"{PACKAGE}.tap.bind", lambda *_: running.io_functions)
        monkeypatch.setattr(endpoints, "system", lambda: system)
        monkeypatch.setattr(server, "connect", lambda owner=False: None)
        monkeypatch.setattr("aec.live.session.router.state_folder", lambda: tmp_path)
        monkeypatch.setattr(logging.getLogger("aec.live"), "propagate", True)
        monkeypatch.chdir(tmp_path)
        caplog.set_level(logging.INFO, "aec.live")
        yield running
        assert not (running.taps or running.procs or running.streams or any(d.taps for d in running.devices.values()))


@pytest.fixture
def cable(mac):
    mac.plug("BlackHole 16ch", inputs=16, outputs=16)
    return mac.plug("BlackHole 2ch", inputs=2, outputs=2)


def settings(**names):
    return partial(aec.load_config, "default", {f"live.{role}": name for role, name in names.items()})


def live(**names):
    return Session(settings(**names), Options(block_ms=10))


def expect(caplog, words, times=1):
    wait_until(lambda: caplog.text.count(words) >= times, lambda: f"'{words}' in:\n{caplog.text}", 10)


def expect_cancelling(mac, output):
    def is_cancelled():
        marks = len(mac.heard), len(output.given)
        time.sleep(1)
        mic, out = np.concatenate(mac.heard[marks[0] :]), np.concatenate(output.given[marks[1] :])
        return mic.std() > 0.005 and out.any() and erle_db(mic, out) > 40

    mac.far_end_talks = True
    wait_until(is_cancelled, "40 dB", 15)


def test_a_plain_run_cancels_the_speaker_into_the_cable_and_names_the_microphone_to_choose(mac, cable, caplog):
    with live() as session:
        assert session.app_mic == "BlackHole 2ch" and not session.is_trial
        time.sleep(2.5)  # Longer than a stream may stand still, with no other program playing.
        expect_cancelling(mac, cable)
        assert "subband-aec" not in [device.name for device in all_devices()]
    assert not [record for record in caplog.records if record.levelno > logging.INFO]


def test_a_new_speaker_of_another_format_is_followed_without_stopping_the_microphone(mac, cable, caplog):
    with live():
        expect_cancelling(mac, cable)
        time.sleep(1.5)
        built_in, mac.speaker = mac.speaker, mac.plug("Interface", outputs=6, rate=44100)
        expect(caplog, "Loopback of Interface")
        expect_cancelling(mac, cable)
        mac.set_rate(mac.speaker, 48000)
        expect(caplog, "reference: Loopback of Interface", times=2)
        mac.unplug(mac.speaker)
        mac.speaker = built_in
        expect(caplog, "reference: Loopback of MacBook", times=2)
        wait_until(lambda: caplog.messages[-1] == "The room is known from before.", "the saved room", 5)
        expect_cancelling(mac, cable)
    assert mac.opened == ["BlackHole 2ch", "MacBook Microphone"]


def test_a_new_default_microphone_is_followed_unless_it_is_the_cable(mac, cable, caplog):
    with live():
        mac.mic = mac.plug("Headset", inputs=1)
        expect(caplog, "microphone: Headset")
        mac.mic = cable
        expect_cancelling(mac, cable)
    assert mac.opened[-1] == "Headset" and caplog.text.count("Running") == 2


def test_the_cable_as_the_default_speaker_is_refused_at_the_start_and_survived_later(mac, cable, caplog):
    real, mac.speaker = mac.speaker, cable
    with pytest.raises(aec.AecError, match="default speaker is the cable.*Choose your real speaker"), live():
        pass
    mac.speaker = real
    with live():
        mac.speaker = cable
        expect(caplog, "Until then")
        mac.speaker = real
        expect_cancelling(mac, cable)
    assert mac.opened.count("MacBook Microphone") == 1


def test_a_tap_that_cannot_be_made_is_tried_again_while_the_microphone_runs(mac, cable, caplog):
    with live():
        mac.refuses_taps, mac.speaker = True, mac.plug("Display", outputs=2)
        expect(caplog, "could not tap the speaker")
        mac.refuses_taps = False
        expect_cancelling(mac, cable)
    assert mac.opened.count("MacBook Microphone") == 1


def test_a_tap_without_permission_is_reported_with_the_settings_page(mac, cable, caplog):
    mac.allows_taps = False
    with live() as session:
        expect(caplog, "Privacy & Security > Screen & System Audio Recording")
        assert "only zeros" in session.status().problem and np.concatenate(cable.given[-50:]).any()
        mac.allows_taps = mac.far_end_talks = True
        wait_until(lambda: "only zeros" not in (session.status().problem or ""), "the problem to go", 5)


def test_without_a_cable_it_says_which_to_install_and_plays_the_sample(mac):
    with live() as session:
        assert session.is_trial and "Install BlackHole 2ch from https://" in session.cable_advice
        wait_until(lambda: np.any(mac.speaker.given[-5:]), "the sample", 5)


def test_an_output_alone_or_a_recording_cancels_the_systems_sound(mac, tmp_path):
    output = mac.plug("Podcast Mixer", inputs=2, outputs=2)
    with live(out_device="mixer"):
        expect_cancelling(mac, output)
    with Session(settings(), Options(record=tmp_path / "call")) as session:
        wait_until(lambda: session.status().state == "cancelling" and not session.is_trial, "the echo", 10)


@pytest.mark.parametrize("mac", [{"has_taps": False}], indirect=True)
def test_before_macos_14_2_a_plain_run_is_the_sample_and_two_cables_carry_a_call(mac, cable):
    with live() as session:
        assert session.is_trial and not session.cable_advice
    result = run_check(settings(ref="2ch", speaker="Speakers", out_device="16ch"), 10, threading.Event())
    assert np.any(cable.given) and "works well" in result.advice()[0]


@pytest.mark.parametrize(
    ("allowed", "advice"), [(True, "works well.*Install BlackHole"), (False, "System Audio Recording")]
)
def test_the_check_listens_through_the_tap(mac, caplog, allowed, advice):
    mac.allows_taps = allowed
    result = run_check(settings(), 10, threading.Event())
    assert re.search(advice, " ".join(result.advice())) and "reference: Loopback of MacBook Speakers" in caplog.text


@pytest.mark.parametrize("has_cable", [False, True])
def test_a_meeting_is_recorded_through_the_tap_and_uses_no_cable(mac, tmp_path, has_cable):
    cable, path = mac.plug("BlackHole 2ch", inputs=2, outputs=2) if has_cable else None, tmp_path / "call.wav"
    with Session(settings(), Options(block_ms=10, meeting=path)) as session:
        mac.far_end_talks = True
        wait_until(lambda: session.status().recorded_s > 4, "four seconds", 15)
        assert not (session.is_trial or session.cable_advice or (cable and cable.given))
    me, them = soundfile.read(path, start=-48000)[0].T
    assert them.std() > 0.005 and erle_db(them, me) > 30
