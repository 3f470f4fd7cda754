"""What a stock desktop does to a running canceller: its restoring modules, its devices and its rights."""

import os
import signal
import time

import numpy as np
import pytest

from simulation.live_room import Listener, Room, play
from simulation.signals import erle_db
from simulation.sound_server import RATE, wait_until
from simulation.sources import far_speech, near_speech
from tests.live.backends.rtkit import WITHOUT_REALTIME_RIGHTS, realtime_threads, start_rtkit
from tests.live.call import READY, SAFE, Call, both_servers
from tests.live.command import Command


def our_recordings(server):
    """{role: index}"""
    found = (part for part in server.pactl("list", "source-outputs").split("Source Output #") if "aec.role" in part)
    return {part.split('aec.role = "')[1].split('"')[0]: part.split()[0] for part in found}


@both_servers
def test_no_apps_sound_reaches_aec_mic_when_the_last_speaker_goes(server):
    quiet = (
        "module-null-source source_name="
        if server.kind == "pulseaudio"
        else "module-null-sink media.class=Audio/Source/Virtual sink_name="
    )
    server.pactl("load-module", *f"{quiet}quiet".split())
    for name in ("mic", "air", "speaker2"):
        server.unplug(name)
    server.choose("source", "quiet")
    live = Command(server, "live", *SAFE).expect(READY)
    assert server.names("sinks") == ["speaker"]
    app = Listener(server, "aec_mic")
    far_end = play(server, far_speech(30, RATE), None)
    app.since(0, 0.5)
    server.unplug("speaker")
    live.expect("Dummy Output")
    assert np.abs(app.since(0, 3)).max() < 1e-4
    assert far_end.poll() is None and Listener(server, "auto_null.monitor").since(0, 1).std() > 0.005


@both_servers
def test_levels_that_the_server_remembers_do_not_silence_the_next_run(server):
    first = Call(server)
    for role in ("mic", "ref"):
        server.pactl("set-source-output-volume", our_recordings(server)[role], "5%")
        server.pactl("set-source-output-mute", our_recordings(server)[role], "1")
    server.pactl("set-source-volume", "aec_mic", "5%")
    server.pactl("set-source-mute", "aec_mic", "1")
    first.live.expect("aec_mic is muted")
    assert not first.hear(1.5)[1][-RATE // 2 :].any()  # Within a run, a mute is the user's wish.
    first.live.stop()
    call = Call(server, room=first.room)
    call.hear(0.5)
    call.room.say(voice := near_speech(1.5, RATE))
    assert abs(erle_db(voice, call.hear(2.2)[1])) < 2
    call.far_end_talks()
    server.pactl("set-source-output-mute", our_recordings(server)["ref"], "1")
    call.expect_cancelling()


@both_servers
@pytest.mark.parametrize("positions", ["front-left,front-right", "aux0,aux1,aux2,aux3"])
def test_cancels_a_speaker_of_any_channels_that_is_plugged_in_later(server, positions):
    call, channels = Call(server), positions.count(",") + 1
    call.room.close()
    server.plug("monitors", channels=channels, positions=positions)
    server.choose("sink", "monitors")
    call.live.expect("monitors")
    Room(server, "monitors", positions=positions)
    far = np.zeros((60 * RATE, channels))
    far[:, -2], far[:, -1] = far_speech(60, RATE), np.roll(far_speech(60, RATE), 3 * RATE)
    play(server, far, "monitors", options=[f"--channel-map={positions}"])
    call.expect_cancelling()


@both_servers
def test_the_check_is_heard_on_a_speaker_of_aux_channels(server):
    server.plug("monitors", channels=4, positions="aux0,aux1,aux2,aux3")
    Room(server, "monitors", positions="aux0,aux1,aux2,aux3")
    Command(server, "check", *SAFE, "--speaker", "monitors").expect("Running")
    assert Listener(server, "air.monitor").since(0, 3).std() > 0.003


@both_servers
def test_an_ordinary_user_gets_priority_from_rtkit_and_no_thread_spins_on_waking_devices(server):
    """Under rtkit's limit, the kernel itself reports a real-time thread that goes 50 ms without sleeping."""
    start_rtkit(server)
    live = Command(server, "live", "--on-demand", through=WITHOUT_REALTIME_RIGHTS).expect(READY)
    if server.kind == "pipewire":
        time.sleep(5)  # WirePlumber's wait before it suspends a device.
    for run in range(1, 3):
        wait_until(lambda: "RUNNING" not in server.pactl("list", "short", "sinks"), "the devices to rest")
        app = Listener(server, "aec_mic")
        wait_until(lambda: len(realtime_threads(live.process.pid)) == 3, lambda: live.text, 10)
        ranks = sorted(os.sched_getparam(thread).sched_priority for thread in realtime_threads(live.process.pid))
        assert ranks == [5, 5, 20 if server.kind == "pipewire" else 5]
        app.since(0, 1)
        app.close()
        live.expect("released", times=run)
    assert live.process.pid not in realtime_threads(live.process.pid)
    assert "real-time" not in live.text
    live.stop()


def test_settings_that_are_too_heavy_lose_the_priority_and_not_the_process(server):
    start_rtkit(server)
    Room(server)
    play(server, far_speech(30, RATE), "speaker")
    heavy = (
        "--config",
        "nlms",
        "--set",
        "filter.taps=48000",
        "--set",
        "filter.algorithm=auto-pfbs-pnsaf",
        "--set",
        "filter.subbands=1",
    )
    live = Command(server, "live", *heavy, through=WITHOUT_REALTIME_RIGHTS).expect("cannot keep up")
    assert not realtime_threads(live.process.pid)
    live.stop()


def test_without_rtkit_it_says_so_once_and_runs(server):

    live = Command(server, "live", through=WITHOUT_REALTIME_RIGHTS).expect("Install rtkit")
    Listener(server, "aec_mic").since(0, 1)
    live.stop()
    assert live.text.count("Install rtkit") == 1


@both_servers
def test_the_echo_is_gone_within_a_second_of_a_stall(server):
    call = Call(server)
    call.far_end_talks()
    call.expect_cancelling()
    for seconds in (0.05, 0.3):
        os.kill(call.live.process.pid, signal.SIGSTOP)
        time.sleep(seconds)
        os.kill(call.live.process.pid, signal.SIGCONT)
        assert erle_db(*call.hear(1.5)) > 30
