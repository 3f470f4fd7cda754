"""Calls through `aec live` under Wine. The room, the far end and the app are outside, on a private PulseAudio."""

import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from simulation.live_room import Listener, Room, play
from simulation.signals import erle_db
from simulation.sound_server import RATE, SoundServer, wait_until
from simulation.sources import far_speech, near_speech
from tools import wine

LEAST_ERLE_DB, MOST_VOICE_LOSS_DB = 40.0, 1.0
LEARNING_S, MEASURED_S, NO_PACKETS_S = 4.0, 5.0, 8.0
_SETTINGS_KEY = r"HKCU\Software\Wine\Drivers\winepulse.drv"
_OUTPUTS_KEY = r"HKLM\Software\Microsoft\Windows\CurrentVersion\MMDevices\Audio\Render"


def require(is_met: bool, finding: str) -> None:
    print(f"{'ok    ' if is_met else 'FAILED'} {finding}", flush=True)
    if not is_met:
        sys.exit(1)


def add_cable(server: SoundServer, name: str, ends: tuple[str, str]) -> None:
    """A sink `name` and a source `name_end`, described as a virtual cable's ends are on Windows."""
    sink, source = (f"\"device.description='{end}'\"" for end in ends)
    server.pactl(
        "load-module", "module-null-sink", f"sink_name={name}", f"rate={RATE}", "norewinds=1", f"sink_properties={sink}"
    )
    remap = [f"source_name={name}_end", f"master={name}.monitor", f"source_properties={source}"]
    server.pactl("load-module", "module-remap-source", *remap)
    server.choose("sink", "speaker")
    server.choose("source", "mic")


def run(server: SoundServer, command: list[str]) -> str:
    done = subprocess.run(command, env=server.env, cwd=server.home, input="", capture_output=True, text=True)
    return done.stdout + done.stderr


def choose_speaker(server: SoundServer, name: str) -> None:
    """Change Windows' default speaker. Wine keeps that choice in its registry."""
    keys = run(server, wine.command("reg", "query", _OUTPUTS_KEY, "/s")).split("\n\n")
    uids = (re.search(r"\{[-\w]+\}", key) for key in reversed(keys) if f"REG_SZ    {name}\n" in key)
    uid = "{0.0.0.00000000}." + next(found[0] for found in uids if found)
    run(server, wine.command("reg", "add", _SETTINGS_KEY, "/v", "DefaultOutput", "/d", uid, "/f"))


def forget_speaker(server: SoundServer) -> None:
    run(server, wine.command("reg", "delete", _SETTINGS_KEY, "/v", "DefaultOutput", "/f"))


@contextmanager
def live(server: SoundServer, *flags: str) -> Iterator[Path]:
    """Run `aec live`, and yield the file that gets what it prints."""
    log = server.home / "log"
    with log.open("w") as file:
        command = wine.python("-m", "aec", "live", *flags)
        process = server.spawn(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file)
    try:
        expect(log, "Running at")
        yield log
        require(process.poll() is None and "Traceback" not in log.read_text(), "It is still running.")
    finally:
        process.kill()
        process.wait()
        print("".join(f"       > {line}\n" for line in log.read_text().splitlines() if "dBFS" not in line), end="")


def expect(log: Path, words: str, times: int = 1) -> None:
    wait_until(lambda: log.read_text().count(words) >= times, f"'{words}'")


def require_cancelling(
    server: SoundServer, output: str, speaker: str, when: str, learning_s: float = LEARNING_S
) -> None:
    raw, app = Listener(server, "air.monitor"), Listener(server, f"{output}_end")
    far_end = play(server, far_speech(30, RATE), speaker)
    time.sleep(learning_s)
    marks = raw.mark(), app.mark()
    mic, out = raw.since(marks[0], MEASURED_S), app.since(marks[1], MEASURED_S)
    far_end.terminate()
    for listener in (raw, app):
        listener.close()
    removed_db = erle_db(mic, out)
    require(
        bool(mic.std() > 0.005 and out.any() and removed_db >= LEAST_ERLE_DB), f"{when}: {removed_db:.1f} dB removed."
    )


def require_voice(server: SoundServer, device: str, when: str, expected_loss_db: float = 0.0, *options: str) -> None:
    """Speak into `device`, and listen at the cable."""
    app, voice = Listener(server, "cable_end"), near_speech(2, RATE)
    app.since(0, 1)
    mark = app.mark()
    play(server, voice, device, options=options)
    loss_db = erle_db(voice, app.since(mark, 3.5))
    app.close()
    require(abs(loss_db - expected_loss_db) < MOST_VOICE_LOSS_DB, f"{when}: the voice is {loss_db:.1f} dB down.")


def check_without_cable(server: SoundServer) -> None:
    with live(server) as log:
        expect(log, "Talk over it")
        require("Install VB-CABLE from https://" in log.read_text(), "With no cable it says which to install.")


def check_plain_run(server: SoundServer, room: Room) -> None:
    with live(server) as log:
        expect(log, "as the microphone in your meeting app")
        require(bool(re.search("Choose .*CABLE Output", log.read_text())), "It says which microphone to choose.")
        require_cancelling(server, "cable", "speaker", "Over the loopback")
        server.pactl("suspend-sink", "speaker", "1")
        time.sleep(NO_PACKETS_S)
        server.pactl("suspend-sink", "speaker", "0")
        require_cancelling(server, "cable", "speaker", f"After {NO_PACKETS_S:g} s with no packets", learning_s=0)
        room.close()  # Or its own sound would stop with the speaker's.
        server.pactl("suspend-sink", "speaker", "1")
        require_voice(server, "air", "While no packets come")
        server.pactl("suspend-sink", "speaker", "0")
        require(log.read_text().count("Running at") == 1, "The silent loopback was not taken for an unplugged one.")
        for times, speaker in enumerate(("speaker", "speaker2", "speaker"), 2):
            choose_speaker(server, speaker)
            expect(log, "Running at", times)
            room = Room(server, speaker, seed=times % 2)
            require_cancelling(server, "cable", speaker, f"With {speaker} as the default")
            room.close()
        require("The room is known" in log.read_text(), "The first speaker's room was remembered.")


def check_stereo_mic(server: SoundServer) -> None:
    server.plug("stereo", channels=2)
    with live(server, "--mic", "Monitor of stereo"):
        for side in ("front-left", "front-right"):  # The mean of the two channels is 6 dB down.
            require_voice(server, "stereo", f"On the {side} channel alone", 6.0, f"--channel-map={side}", "--no-remix")


def check_two_cables(server: SoundServer) -> None:
    add_cable(server, "cable_a", ("CABLE-A Input", "CABLE-A Output"))
    with live(server, "--ref", "CABLE Output", "--speaker", "speaker", "--out-device", "CABLE-A Input"):
        require_cancelling(server, "cable_a", "cable", "Through two cables")


def check_calls() -> None:
    for rooms in wine.PREFIX.glob("drive_c/users/*/AppData/Local/subband-aec/rooms"):
        shutil.rmtree(rooms)
    with SoundServer() as server:
        try:
            room = Room(server)
            check_without_cable(server)
            add_cable(server, "cable", ("CABLE Input", "CABLE Output"))
            report = run(server, wine.python("-m", "aec", "check"))
            print("".join(f"       > {line}\n" for line in report.splitlines()), end="")
            require(
                "reference: Loopback of" in report and "works well" in report, "aec check passes, over the loopback."
            )
            check_plain_run(server, room)
            Room(server)
            check_two_cables(server)
            check_stereo_mic(server)
        finally:
            forget_speaker(server)
    wine.wait()
