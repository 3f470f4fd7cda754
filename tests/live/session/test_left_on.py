"""`aec live` as something to leave on: saved rooms, the default microphone, and devices on demand."""

import signal

import numpy as np
import soundfile

import aec
from simulation.live_room import Listener, Room, play
from simulation.signals import erle_db
from simulation.sound_server import RATE, wait_until
from simulation.sources import far_speech
from tests.live.call import READY, SAFE, Call, both_servers
from tests.live.command import Command

KNOWN = "The room is known"


def first_word_db(call):
    """The echo that is removed from the first half second of it, as the median of its 50 ms frames."""
    call.hear(0.5)
    marks = call.raw.mark(), call.app.mark()
    far_end = call.far_end_talks()
    mic, out = call.raw.since(marks[0], 2), call.app.since(marks[1], 2)
    frames = (np.argmax(np.abs(mic) > 0.01) + np.arange(RATE // 2)).reshape(10, -1)
    far_end.terminate()
    return np.median([erle_db(mic[frame], out[frame]) for frame in frames])


@both_servers
def test_the_first_word_is_clean_in_a_room_known_from_an_earlier_run_or_speaker(server):
    first = Call(server, "--config", "linear")  # With no suppressor to hide what the filter does not know.
    unknown_db = first_word_db(first)
    far_end = first.far_end_talks()
    first.expect_cancelling()
    first.hear(1.5)
    far_end.terminate()
    first.live.stop()
    call = Call(server, "--config", "linear", room=first.room)
    assert KNOWN in call.live.text and KNOWN not in first.live.text
    assert first_word_db(call) > max(20, unknown_db + 5)
    server.choose("sink", "speaker2")
    call.live.expect("speaker2")
    assert call.live.text.count(KNOWN) == 1
    server.choose("sink", "speaker")
    call.live.expect(KNOWN, times=2)
    assert first_word_db(call) > max(20, unknown_db + 5)


def test_a_recording_in_a_known_room_replays_and_a_damaged_room_is_dropped(server):
    first = Call(server, "--config", "linear")
    first.far_end_talks()
    first.expect_cancelling()
    first.hear(1)
    first.live.stop()
    call = Call(server, "--config", "linear", "--on-demand", "--record", "call", room=first.room)
    call.hear(1.5)
    call.live.stop()
    folder = server.home / "call"
    mic, ref, out = (soundfile.read(folder / f"{name}.wav", dtype="float32")[0] for name in ("mic", "ref", "out"))
    replay = aec.EchoCanceller(RATE, folder / "config.yaml", room=folder / "room.json")
    np.testing.assert_allclose(replay.process(mic, ref), out, atol=1e-6)
    (saved,) = (server.home / ".local/state/subband-aec/rooms").iterdir()
    saved.write_bytes(saved.read_bytes()[:500])
    call = Call(server, room=first.room)
    assert f"{saved} is damaged, so it was dropped" in call.live.text and KNOWN not in call.live.text
    call.expect_cancelling()


@both_servers
def test_default_takes_the_default_and_gives_it_back_also_after_a_kill(server):
    server.plug("cable")
    server.pactl(
        "load-module",
        "module-remap-source",
        "source_name=headset",
        "master=cable.monitor",
        "source_properties=device.description=headset",
    )
    server.choose("sink", "speaker")
    server.choose("source", "mic")
    before = server.snapshot()

    def start():
        live = Command(server, "live", *SAFE, "--default").expect("is the default microphone")
        wait_until(lambda: server.default("source") == "aec_mic", "aec_mic to be the default")
        return live

    start().stop()
    wait_until(lambda: server.snapshot() == before, "the old default", 5)
    live = start()
    server.pactl("set-default-source", "headset")
    live.expect("microphone: headset")
    wait_until(lambda: server.default("source") == "aec_mic", "aec_mic to be the default again")
    live.finish(signal.SIGKILL)
    plain = Command(server, "live", *SAFE).expect(READY)
    wait_until(lambda: server.default("source") == "headset", "the old default", 5)
    assert "microphone: headset" in plain.text
    plain.stop()
    start().finish(signal.SIGKILL)
    server.choose("source", "mic")  # A choice made since the kill stands.
    Command(server, "live", *SAFE).expect(READY).stop()
    wait_until(lambda: server.snapshot() == before, "the user's choice", 5)


@both_servers
def test_a_plain_run_leaves_the_default_alone(server):
    Command(server, "live", *SAFE).expect(READY)
    Listener(server, "aec_mic").since(0, 0.5)
    assert server.default("source") == "mic"


@both_servers
def test_on_demand_holds_the_devices_only_while_an_app_records(server):
    def ours():
        return server.pactl("list", "source-outputs").count("aec.role")

    server.unplug("mic")  # At login it may not be there yet.
    live = Command(server, "live", *SAFE, "--on-demand").expect(READY)
    server.plug("mic")
    server.choose("source", "mic")
    Room(server, buffer_ms=60)  # An echo of what was played before the monitor opened cannot be known.
    play(server, far_speech(60, RATE), "speaker")
    raw = Listener(server, "air.monitor")
    raw.since(0, 0.5)
    for run, seconds in ((1, 5), (2, 2)):
        assert ours() == 0
        app, mark = Listener(server, "aec_mic"), raw.mark()
        out, mic = app.since(0, seconds), raw.since(mark, seconds)
        assert ours() == 2 and out[-RATE:].any()
        app.close()
        live.expect("released", times=run)
    assert erle_db(mic, out) > 25 and ours() == 0  # The second call is clean from its start.
    live.stop()


def test_on_demand_keeps_the_last_good_devices_from_call_to_call(server):
    Room(server)
    (server.home / "room.yaml").write_text("extends: default\n")
    live = Command(server, "live", *SAFE, "--on-demand", "--config", "room.yaml").expect(READY)
    (server.home / "room.yaml").write_text("live: {mic: absent}\n")
    for run in (1, 2):
        app = Listener(server, "aec_mic")
        live.expect("The last good devices stay", times=run)
        assert app.since(app.mark(), 0.6).any()
        app.close()
        live.expect("released", times=run)


def test_the_flags_that_need_aec_mic_say_so(server):
    live = Command(server, "live", "--default", "--out-device", "speaker2")
    assert live.finish() == 1 and "Leave out --play and --out-device" in live.text
    server.stop()
    live = Command(server, "live", "--on-demand")
    assert live.finish() == 1 and "Start PulseAudio or PipeWire" in live.text
