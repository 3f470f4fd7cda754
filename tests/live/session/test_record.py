"""`aec record`, on a private sound server."""

import re
import signal
import time

import pytest
import soundfile

from simulation.live_room import Listener, Room, play
from simulation.signals import erle_db
from simulation.sound_server import RATE, wait_until
from simulation.sources import far_speech, near_speech
from tests.live.call import both_servers
from tests.live.command import Command

READY = "Recording to"


@both_servers
def test_the_voice_is_on_the_left_and_the_far_end_on_the_right_and_no_app_is_disturbed(server):
    room, before, voice = Room(server), server.snapshot(), near_speech(1.5, RATE)
    command, clock = Command(server, "record", "call.opus").expect(READY), Listener(server, "air.monitor")
    play(server, far := far_speech(4, RATE), "speaker")
    clock.since(0, 5.5)
    room.say(voice)
    clock.since(clock.mark(), 2.5)
    assert server.snapshot() == before
    command.stop()
    me, them = soundfile.read(server.home / "call.opus")[0].T
    assert erle_db(them[: 5 * RATE], me[2 * RATE : 5 * RATE]) > 35
    assert abs(erle_db(far, them)) < 1 and abs(erle_db(voice, me[5 * RATE :])) < 1
    assert re.search(r"me -\d+ dBFS, them -\d+ dBFS, time 0:00:0\d", command.text) and "Saved call.opus" in command.text


@both_servers
def test_the_file_is_as_long_as_the_run_through_device_changes_and_a_kill(server):
    Room(server)
    command = Command(server, "record", "call.flac", "--mic", "mic").expect(READY)
    began_s = time.monotonic()
    server.choose("sink", "speaker2")
    command.expect("Monitor of speaker2")
    server.unplug("mic")
    command.expect("Waiting to reconnect")
    time.sleep(3)
    server.plug("mic")
    times = command.text.count("Running at")
    command.expect("Running at", times=times + 1)
    time.sleep(2)
    ran_s = time.monotonic() - began_s
    command.finish(signal.SIGKILL)
    assert ran_s - 1 < len(soundfile.read(server.home / "call.flac")[0]) / RATE < ran_s + 0.5


def test_it_records_beside_aec_live_and_plays_on_no_output_that_the_settings_name(server):
    (server.home / "room.yaml").write_text("live: {out_device: speaker2}")
    Command(server, "live", "--default").expect("is the default microphone")
    command = Command(server, "record", "call.wav", "--config", "room.yaml", "--speaker", "air").expect(READY)
    wait_until(lambda: soundfile.info(server.home / "call.wav").frames, "sound")
    command.stop()
    assert "microphone: mic; reference: Monitor of air." in command.text


def test_a_full_disk_ends_it_with_an_error_and_what_was_recorded_is_kept(server):
    command = Command(server, "record", "call.wav", through=("prlimit", "--fsize=400000"))
    assert command.finish() == 1 and re.search(r"first 2 s are kept. Is the disk full", command.text)
    assert soundfile.info(server.home / "call.wav").duration > 1.9


@pytest.mark.parametrize(
    ("arguments", "remedy"), [(["mine.wav"], "already exists"), (["new.wav", "--mic", "nothing"], "Plug it in")]
)
def test_a_refusal_leaves_the_folder_as_it_was(server, arguments, remedy):
    (server.home / "mine.wav").write_text("mine")
    command = Command(server, "record", *arguments)
    assert command.finish() == 1 and remedy in command.text
    assert [path.read_text() for path in server.home.glob("*.wav")] == ["mine"]
