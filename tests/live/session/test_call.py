"""`aec live` as a person uses it, against real sound servers."""

import signal
import time

import numpy as np
import pytest
import soundfile

import aec
from simulation.calls import plain_echo
from simulation.live_room import Listener, Room, play
from simulation.signals import erle_db
from simulation.sound_server import RATE, wait_until
from simulation.sources import far_speech, near_speech
from tests.live.call import READY, SAFE, Call, both_servers
from tests.live.command import Command


def sources_of_apps(server):
    names = dict(line.split("\t")[:2] for line in server.pactl("list", "short", "sources").splitlines())
    streams = server.pactl("list", "source-outputs").split("Source Output #")
    return [names.get(stream.split("Source: ")[1].split()[0]) for stream in streams if "parec" in stream]


@both_servers
def test_an_app_hears_the_voice_without_the_echo_and_exit_restores_the_server(server):
    before = server.snapshot()
    call = Call(server)
    server.pactl("set-default-source", "aec_mic")
    call.far_end_talks()
    call.expect_cancelling()
    voice = near_speech(2, RATE)
    call.room.say(voice)
    assert abs(erle_db(voice, call.hear(2.8)[1])) < 2
    server.pactl("set-sink-volume", "speaker", "80%")
    call.hear(0.5)
    call.expect_cancelling()
    assert call.live.finish(signal.SIGTERM) == 0
    assert server.snapshot() == before
    assert "cancelling: mic" in call.live.text


@both_servers
def test_follows_the_default_speaker_and_a_microphone_that_comes_back(server):
    call = Call(server)
    call.room.close()
    server.pactl("set-default-sink", "speaker2")
    call.live.expect("speaker2")
    server.unplug("mic")
    call.live.expect("There is no microphone")
    assert "aec_mic" in server.names("sources")
    server.plug("mic")
    Room(server, "speaker2", seed=1)
    call.far_end_talks("speaker2")
    call.expect_cancelling()
    call.live.stop()


@both_servers
def test_a_call_on_another_speaker_is_reported(server):
    live = Command(server, "live", *SAFE).expect(READY)
    play(server, far_speech(10, RATE), "speaker2")
    live.expect("An app plays on speaker2, whose echo is not cancelled")


def test_an_output_that_is_added_by_an_edit_gets_the_sound_beside_aec_mic(server):
    (server.home / "room.yaml").write_text("extends: default\n")
    call = Call(server, "--config", "room.yaml")
    (server.home / "room.yaml").write_text("live: {out_device: speaker2}\n")
    call.live.expect("output: speaker2")
    marks, other = (call.raw.mark(), call.app.mark()), Listener(server, "speaker2.monitor")
    assert other.since(0, 2).any()
    assert call.app.mark() - marks[1] == pytest.approx(call.raw.mark() - marks[0], abs=15)


def test_a_saved_edit_retunes_without_a_gap_and_the_recording_replays(server):
    settings, folder = server.home / "room.yaml", server.home / "call"
    settings.write_text("extends: linear\n")
    call = Call(server, "--config", settings, "--record", folder)
    call.far_end_talks()
    call.expect_cancelling()
    settings.write_text("extends: linear\nfilter:\n  stepsize: 0.8\n")
    call.live.expect("Did you mean filter.step_size? The last good settings stay.")
    settings.write_text("extends: linear\nfilter:\n  step_size: 0.8\n")
    call.live.expect("Retuned: filter.step_size = 0.8")
    call.hear(1)
    call.live.stop()
    mic, ref, out = (soundfile.read(folder / f"{name}.wav", dtype="float32")[0] for name in ("mic", "ref", "out"))
    assert len(mic) == len(ref) == len(out)
    assert erle_db(mic[-2 * RATE :], out[-2 * RATE :]) > 25
    assert out[-2 * RATE :].reshape(-1, RATE // 1000).any(axis=1).all()
    replay = aec.EchoCanceller(RATE, folder / "config.yaml").process(mic[: 3 * RATE], ref[: 3 * RATE])
    np.testing.assert_allclose(replay, out[: 3 * RATE], atol=1e-6)
    assert aec.load_config(folder / "config-1.yaml").filter.step_size == 0.8


def test_holds_the_microphone_for_a_reference_that_comes_20_ms_after_its_echo(server):
    server.plug("both", channels=2)
    for name, side in (("early", "front-left"), ("late", "front-right")):
        arguments = f"source_name={name} master=both.monitor master_channel_map={side} channel_map=mono remix=no"
        server.pactl("load-module", "module-remap-source", "channels=1", *arguments.split())
    call = Call(server, "--mic", "early", "--ref", "late", raw="early")
    far = far_speech(60, RATE)
    echo = plain_echo(far, np.random.default_rng(0), RATE)
    play(server, np.column_stack([echo, np.roll(far, RATE // 50)]), "both")
    call.live.expect("The microphone now waits")
    call.expect_cancelling()
    call.hear(1.5)
    call.live.stop()
    again = Call(server, "--mic", "early", "--ref", "late", raw="early", room=call.room)
    again.hear(0.3)
    assert erle_db(*again.hear(2)) > 30 and "now waits" not in again.live.text  # The wait is part of the saved room.


@both_servers
def test_cancels_again_after_sleep_and_after_the_server_restarts(server):
    call = Call(server)
    call.far_end_talks()
    call.live.process.send_signal(signal.SIGSTOP)
    time.sleep(1.5)
    call.live.process.send_signal(signal.SIGCONT)
    call.hear(0.5)
    call.expect_cancelling()
    server.stop()
    call.live.expect("Waiting to reconnect")
    server.start()
    call.live.expect("Running at", times=2)
    Room(server)
    call.raw, call.app = Listener(server, "air.monitor"), Listener(server, "aec_mic")
    call.far_end_talks()
    call.expect_cancelling()
    call.live.stop()


@both_servers
def test_a_second_instance_is_refused_and_a_killed_one_is_cleared(server):
    before = server.snapshot()
    first = Command(server, "live", *SAFE).expect(READY)
    second = Command(server, "live")
    assert second.finish() == 1
    assert f"already running (process {first.process.pid})" in second.text
    server.pactl("set-default-source", "aec_mic")
    first.finish(signal.SIGKILL)
    third = Command(server, "live", *SAFE).expect(READY)
    assert ("left behind" in third.text) == (server.kind == "pulseaudio")  # On PipeWire nothing is left.
    assert "microphone: mic;" in third.text
    assert server.names("sources").count("aec_mic") == 1
    third.stop()
    assert server.snapshot() == before


@both_servers
def test_an_app_is_back_on_aec_mic_after_a_kill_and_a_new_start(server):
    first = Command(server, "live", *SAFE).expect(READY)
    Listener(server, "aec_mic").since(0, 0.1)
    first.finish(signal.SIGKILL)
    Command(server, "live", *SAFE).expect(READY)
    wait_until(lambda: sources_of_apps(server) == ["aec_mic"], "the app to be back on aec_mic", 5)
