"""Whatever happens to the reference, the microphone goes on."""

import time

import numpy as np
import soundfile

from simulation.live_room import Listener, Room, play
from simulation.sound_server import RATE, wait_until
from tests.live.call import READY, SAFE, Call, both_servers
from tests.live.command import Command


def mic_stream(server):
    streams = server.pactl("list", "source-outputs").split("Source Output #")
    return [stream.split()[0] for stream in streams if 'aec.role = "mic"' in stream]


@both_servers
def test_the_recording_is_as_long_as_the_run_when_the_only_speaker_goes_and_comes_back(server):
    server.plug_silent_mic("desk")
    for name in ("mic", "air", "speaker2"):
        server.unplug(name)
    server.choose("source", "desk")
    live = Command(server, "live", *SAFE, "--record", "call").expect(READY)
    app, file = Listener(server, "aec_mic"), server.home / "call/mic.wav"
    wait_until(lambda: soundfile.info(file).duration > 2.5, "the microphone")  # A null source starts slowly.
    began_s, before_s, stream = time.monotonic(), soundfile.info(file).duration, mic_stream(server)
    server.unplug("speaker")
    live.expect("Dummy Output")
    app.since(app.mark(), 3)
    server.plug("speaker")
    live.expect("Monitor of speaker", times=2)
    app.since(app.mark(), 1)
    assert mic_stream(server) == stream
    ran_s = time.monotonic() - began_s
    live.stop()
    assert soundfile.info(file).duration - before_s > ran_s - 0.1


@both_servers
def test_no_sample_of_the_microphone_is_lost_or_repeated_at_a_change_of_speaker(server):
    ramp = np.arange(20 * RATE) / 2**21  # Each sample tells its own place.
    play(server, ramp, "air")
    live = Command(server, "live", *SAFE, "--record", "call").expect(READY)
    app = Listener(server, "aec_mic")
    for times, speaker in enumerate(("speaker2", "speaker"), 2):
        app.since(app.mark(), 1)
        server.choose("sink", speaker)
        live.expect("Running at", times=times)
    app.since(app.mark(), 0.5)
    live.stop()
    places = soundfile.read(server.home / "call/mic.wav")[0][RATE // 2 :] * 2**21
    assert len(places) > 2 * RATE and (np.diff(places) == 1).all()


def test_a_microphone_that_delivers_two_seconds_at_a_time_is_recorded_whole(server):
    server.pactl("load-module", "module-sine-source", "source_name=sine", "frequency=441", f"rate={RATE}")
    live = Command(server, "live", *SAFE, "--mic", "sine", "--record", "call").expect(READY)
    server.unplug("speaker")
    time.sleep(8.5)
    live.stop()
    mic = soundfile.read(server.home / "call/mic.wav")[0]
    assert len(mic) > 7.5 * RATE and "has stopped" not in live.text
    assert np.abs(np.diff(mic[RATE:], 2)).max() < 0.01  # Nothing is cut out of the tone.


def test_a_named_reference_may_go_and_come_back(server):
    server.plug("cable")
    call = Call(server, "--ref", "cable", "--speaker", "speaker")
    stream = mic_stream(server)
    server.unplug("cable")
    call.live.expect("No input device matches 'cable'")
    assert call.hear(1)[1].any() and "Until then, the microphone passes as it is" in call.live.text
    server.plug("cable")
    call.live.expect("reference: Monitor of cable", times=2)
    call.far_end_talks("cable")
    call.expect_cancelling()
    assert mic_stream(server) == stream


def test_an_output_that_becomes_the_default_speaker_still_gets_the_microphone(server):
    Room(server)
    live = Command(server, "live", *SAFE, "--out-device", "speaker2").expect("Running")
    app, stream = Listener(server, "speaker2.monitor"), mic_stream(server)
    server.choose("sink", "speaker2")
    live.expect("Until then")
    assert app.since(app.mark(), 1.5)[-RATE // 2 :].any() and mic_stream(server) == stream


def test_a_suspended_speaker_stops_nothing_and_is_cancelled_again(server):
    call = Call(server)
    stream = mic_stream(server)
    server.pactl("suspend-sink", "speaker", "1")
    call.live.expect("Monitor of speaker has stopped")
    call.hear(1)
    server.pactl("suspend-sink", "speaker", "0")
    call.far_end_talks()
    call.expect_cancelling()
    assert mic_stream(server) == stream
