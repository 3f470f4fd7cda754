"""Which real microphone `--default` uses on a stock PipeWire, and what it leaves behind."""

import json
import signal
import subprocess
import sys
import time

import pytest

from simulation.live_room import Listener, client
from simulation.sound_server import wait_until
from tests.live.call import SAFE
from tests.live.command import Command

pytestmark = pytest.mark.parametrize("server", ["pipewire"], indirect=True)
CHOICE = "default.configured.audio.source"
SWITCH_S = 1.5  # WirePlumber 0.5 changes a Bluetooth profile within this.


def run(server, *command):
    return subprocess.run(command, env=server.env, capture_output=True, text=True, check=True).stdout


def users_choice(server):
    return [line for line in run(server, "pw-metadata", "0", CHOICE).splitlines() if CHOICE in line]


def our_input(server):
    names = dict(line.split("\t")[:2] for line in server.pactl("list", "short", "sources").splitlines())
    ours = [
        part for part in server.pactl("list", "source-outputs").split("Source Output #") if 'aec.role = "mic"' in part
    ]
    return names.get(ours[0].split("Source: ")[1].split()[0]) if ours else None


def expect_input(server, name):
    wait_until(lambda: our_input(server) == name, lambda: f"{name}, and not {our_input(server)}", 10)
    assert server.default("source") == "aec_mic"


def laptop(server):
    """Its own microphone, and a user who has never chosen one."""
    server.unplug("mic")
    run(server, "pw-metadata", "--delete", "0", CHOICE)
    server.plug_silent_mic("built_in", "priority.session=2000")


def start(server, *flags):
    live = Command(server, "live", *SAFE, "--default", *flags).expect("is the default microphone")
    wait_until(lambda: server.default("source") == "aec_mic", "aec_mic to be the default", 5)
    return live


def plug_card(server, name, api, properties):
    command = [sys.executable, "-m", "simulation.pipewire_card", name, api]
    with (server.home / "profiles").open("w") as profiles:
        card = server.spawn(command, stdin=subprocess.PIPE, stdout=profiles, bufsize=0)
    wait_until(lambda: name in server.names("cards"), "the card")
    (number,) = (o["id"] for o in json.loads(run(server, "pw-dump")) if o["type"].endswith(":Device"))
    server.plug_silent_mic(name, f"device.id={number} card.profile.device=0 {properties}")
    return card


@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_a_headset_that_is_plugged_in_becomes_the_input_during_a_run_and_after_it(server, ending):
    laptop(server)
    live = start(server)
    expect_input(server, "built_in")
    server.plug_silent_mic("headset", "priority.session=2100")
    expect_input(server, "headset")
    server.unplug("headset")
    expect_input(server, "built_in")
    live.finish(signal.Signals[ending])
    assert not users_choice(server) and "muted" not in live.text
    server.plug_silent_mic("headset", "priority.session=2100")
    wait_until(lambda: server.default("source") == "headset", "the headset to be the default", 5)


def test_when_the_headset_goes_the_best_microphone_that_is_there_takes_over(server):
    server.plug_silent_mic("webcam", "priority.session=1500")
    jack = plug_card(server, "jack", "alsa", "priority.session=2050")
    jack.stdin.write(b"empty\n")
    laptop(server)
    server.plug_silent_mic("headset", "priority.session=2100")
    start(server)
    expect_input(server, "headset")
    server.unplug("headset")
    expect_input(server, "built_in")
    jack.stdin.write(b"plugged\n")
    expect_input(server, "jack")
    jack.stdin.write(b"empty\n")
    expect_input(server, "built_in")


def test_the_users_choices_count_as_they_would_without_us_and_stay_as_they_were(server):
    laptop(server)
    for name in ("webcam", "podcast"):
        server.plug_silent_mic(name, "priority.session=1500")
    server.choose("source", "webcam")
    live = start(server)
    server.plug_silent_mic("headset", "priority.session=2100")
    expect_input(server, "webcam")
    server.pactl("set-default-source", "podcast")
    expect_input(server, "podcast")
    chosen, saved = users_choice(server), server.home / ".local/state/wireplumber/default-nodes"
    wait_until(lambda: saved.exists() and "podcast" in saved.read_text(), "WirePlumber to save the choice")
    server.unplug("podcast")
    expect_input(server, "webcam")
    live.stop()
    wait_until(lambda: server.default("source") == "webcam", "WirePlumber's own choice", 5)
    assert users_choice(server) == chosen and "aec_mic" not in saved.read_text()


def test_a_monitor_is_the_input_only_if_the_user_has_chosen_it(server):
    laptop(server)
    live = Command(server, "live", *SAFE).expect("microphone: built_in")
    server.unplug("built_in")
    live.expect("There is no microphone")
    server.choose("source", "air.monitor")
    live.expect("microphone: Monitor of air")
    assert live.text.count("Running") == 2


def test_a_level_meter_opens_a_wired_microphone_but_not_a_bluetooth_one(server):
    laptop(server)
    live = start(server, "--on-demand")
    client(server, "parec", "aec_mic", 40, options=["--property=stream.monitor=true"], stdout=subprocess.DEVNULL)
    expect_input(server, "built_in")
    plug_card(server, "bluez_input.0", "bluez5", "priority.session=2010 bluez5.loopback=true")
    wait_until(lambda: our_input(server) is None, "the microphone to be released", 5)
    time.sleep(SWITCH_S)
    profiles = server.home / "profiles"
    assert our_input(server) is None and "bluez" not in live.text and "headset" not in profiles.read_text()
    Listener(server, "aec_mic")
    expect_input(server, "bluez_input.0")
    if "libwireplumber 0.4" not in run(server, "wireplumber", "--version"):  # That one switches only for a call's role.
        wait_until(lambda: "headset" in profiles.read_text(), "the telephone's profile", 5)
