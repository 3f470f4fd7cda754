"""`aec live --play`, `aec check` and `aec devices`, against a real sound server."""

import re

import soundfile

from simulation.live_room import Listener, Room, play
from simulation.signals import erle_db
from simulation.sound_server import RATE, wait_until
from simulation.sources import far_speech
from tests.live.call import SAFE, both_servers
from tests.live.command import Command

WITH_A_SPINNING_THREAD = (
    "-c",
    "import threading, aec.cli, aec.live.session.session as s\n"
    "def spin():\n"
    "    while True: pass\n"
    "enter = s.Session.__enter__\n"
    "s.Session.__enter__ = lambda self: (enter(self), threading.Thread(target=spin, daemon=True).start())[0]\n"
    "aec.cli.main()",
)
WITHOUT_PORTAUDIO = ("-c", "import ctypes.util, aec.cli; ctypes.util.find_library = lambda _: None; aec.cli.main()")
WITHOUT_SERVER_CONTROL = ("-c", "import sys, aec.cli; sys.modules['pulsectl'] = None; aec.cli.main()")


def figure(name, text):
    return float(re.findall(rf"{name} +([-+.\d]+)", text)[-1])


@both_servers
def test_the_check_takes_the_route_of_a_call_beside_a_running_one(server):
    Room(server)
    Command(server, "live", *SAFE, "--default").expect("is the default microphone")
    check = Command(server, "check", *SAFE)
    assert check.finish() == 0
    assert "microphone: mic; reference: Monitor of speaker; speech on: speaker." in check.text
    assert figure("Echo removed", check.text) > 20 and "works well" in check.text


def test_the_check_finds_a_reference_that_does_not_carry_the_speaker(server):
    Room(server)
    server.plug_silent_mic("line_in")
    server.choose("source", "mic")
    check = Command(server, "check", *SAFE, "--ref", "line_in")
    assert check.finish() == 0 and "The reference was silent" in check.text


def test_the_papers_filter_cancels_at_the_shown_delay_while_a_python_thread_spins(server):
    Room(server)
    soundfile.write(server.home / "short.wav", far_speech(3), 16000)
    first = Command(server, "live", "--play", "short.wav", *SAFE)
    assert first.finish() == 0
    soundfile.write(server.home / "far.wav", far_speech(8), 16000)
    delay = f"delay.fixed_ms={max(figure('delay', first.text) - 40, 0)}"  # The two runs' buffers differ a little.
    arguments = f"--play far.wav --out out.wav --record call --block-ms 20 --config auto-pfbs-pnsaf --set {delay}"
    live = Command(server, "live", *arguments.split(), "--set", "filter.tail_ms=200", python=WITH_A_SPINNING_THREAD)
    assert live.finish() == 0
    (mic, _), (out, rate) = soundfile.read(server.home / "call/mic.wav"), soundfile.read(server.home / "out.wav")
    assert len(out) == len(mic) > 8 * rate
    assert erle_db(mic[-3 * rate :], out[-3 * rate :]) > 20, live.text
    assert figure("dropouts", live.text) == 0


def test_with_no_call_to_route_it_tries_the_sample_and_ctrl_c_leaves_whole_files(server):
    live = Command(server, "live", python=WITHOUT_SERVER_CONTROL).expect("Talk over it")
    live.expect("only zeros")
    live.stop()
    before, after = (soundfile.info(server.home / f"aec-live-{name}.wav") for name in ("before", "after"))
    assert before.frames == after.frames > 2 * after.samplerate
    assert "--ref FIRST_CABLE" in live.text


def test_forwards_the_reference_to_a_speaker_and_the_result_to_a_device(server):
    server.plug("cable_a", rate=44100)
    server.plug("cable_b", rate=16000)
    Room(server)
    live = Command(
        server, "live", *["--ref", "cable_a", "--speaker", "speaker", "--out-device", "cable_b", "--block-ms", "20"]
    )
    live.expect("Running")
    play(server, far_speech(60, RATE), "cable_a")
    raw, app = Listener(server, "air.monitor"), Listener(server, "cable_b.monitor")

    def cancelled():
        marks = raw.mark(), app.mark()
        mic, out = raw.since(marks[0], 1.5), app.since(marks[1], 1.5)
        return mic.std() > 0.005 and out.any() and erle_db(mic, out) > 25

    wait_until(cancelled, lambda: live.text, 30)
    assert "aec_mic" not in server.names("sources")


def test_devices_lists_both_sides_and_marks_the_defaults(server):
    listing = Command(server, "devices")
    assert listing.finish() == 0
    assert re.findall(r"^ \* (\S+)", listing.text, re.MULTILINE) == ["mic", "speaker"]


def test_missing_portaudio_matters_only_without_a_server_and_then_names_the_package(server):
    Command(server, "live", python=WITHOUT_PORTAUDIO).expect("Running").stop()
    server.stop()
    live = Command(server, "live", python=WITHOUT_PORTAUDIO)
    assert live.finish() == 1
    assert "libportaudio2" in live.text
