"""Records a long call with `aec record`, through changes of device, and ends it with a kill.

The far end never stops, and the near end says something every 15 s. A third of the way in, the default speaker changes.
At two thirds the microphone is unplugged for 3 s, except under Wine, which cannot notice that. For `wine`, run
`python -m tools.check_windows` first.
"""

import argparse
import subprocess
import sys
import time

import numpy as np
import soundfile

from simulation.live_room import Room, play
from simulation.sound_server import RATE, SoundServer
from simulation.sources import LEVEL, far_speech, near_speech
from tools import wine
from tools.windows_calls import choose_speaker, expect, forget_speaker, require

ROUND_S, VOICE_S, UNPLUGGED_S = 15, 2, 3
MOST_SHORT_S, MOST_MB_AN_HOUR = 2.0, 60.0
GONE_DB, LEAST_GONE_SHARE = 30, 0.9  # A change of device may let a moment of echo through.


def record(system: str, minutes: float) -> None:
    with SoundServer("pulseaudio" if system == "wine" else system) as server:
        rounds, log, path = round(60 * minutes / ROUND_S), server.home / "log", server.home / "call.opus"
        room, far = Room(server), far_speech(60 * minutes + 60, RATE)
        arguments = ["-m", "aec", "record", path.name, "--mic", "mic"]
        with log.open("w") as file:
            command = wine.python(*arguments) if system == "wine" else [sys.executable, *arguments]
            process = server.spawn(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file)
        expect(log, "Recording to")
        began_s, voices_s, far_end = time.monotonic(), [], play(server, far, "speaker")
        for number in range(rounds):
            if number == rounds // 3:
                far_end.terminate()
                room.close()
                choose_speaker(server, "speaker2") if system == "wine" else server.choose("sink", "speaker2")
                expect(log, "Running at", 2)
                room, far_end = Room(server, "speaker2", seed=1), play(server, far, "speaker2")
            if number == 2 * rounds // 3 and system != "wine":
                # Or a speaker's monitor would become the default, and the room's stream would follow that to "mic".
                server.plug_silent_mic("spare")
                server.choose("source", "spare")
                server.unplug("mic")
                time.sleep(UNPLUGGED_S)
                server.plug("mic")
            time.sleep(max(began_s + (number + 2 / 3) * ROUND_S - time.monotonic(), 0))
            voices_s.append(time.monotonic() - began_s)
            room.say(near_speech(VOICE_S, RATE))
            time.sleep(ROUND_S / 3)
        ran_s = time.monotonic() - began_s
        process.kill()
        process.wait()
        if system == "wine":
            forget_speaker(server)
        lines = log.read_text().splitlines()
        print("".join(f"       > {line}\n" for line in lines if "dBFS" not in line or line is lines[-1]), end="")
        _judge(soundfile.read(path, dtype="float32")[0], path.stat().st_size, ran_s, voices_s)


def _judge(tracks: np.ndarray, size: int, ran_s: float, voices_s: list[float]) -> None:
    seconds = len(tracks) / RATE
    require(abs(ran_s - seconds) < MOST_SHORT_S, f"Killed after {ran_s:.1f} s, the file plays for {seconds:.1f} s.")
    require((megabytes := size / 1e6 * 3600 / seconds) < MOST_MB_AN_HOUR, f"An hour takes {megabytes:.0f} MB.")
    me, them = np.mean(tracks[: int(seconds) * RATE].reshape(-1, RATE, 2) ** 2, axis=1).T
    is_voice, losses_db = np.zeros(len(me), bool), []
    for voice_s in voices_s:
        is_voice[span := slice(int(voice_s), int(voice_s) + VOICE_S + 2)] = True
        losses_db.append(10 * np.log10(np.sum(near_speech(VOICE_S, RATE) ** 2) / RATE / me[span].sum()))
    require(
        max(losses_db) < 3,
        f"All {len(voices_s)} phrases are on the left, in time, at most {max(losses_db):.1f} dB down.",
    )
    plays = (them > LEVEL**2 / 10) & ~is_voice
    gone = np.sum(me[plays] < them[plays] * 10 ** (-GONE_DB / 10))
    finding = f"The left is {GONE_DB} dB under the right in {gone} of the {plays.sum()} s with the far end alone."
    require(bool(plays.sum() > len(me) / 2 and gone >= LEAST_GONE_SHARE * plays.sum()), finding)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.check_recording", description=__doc__)
    parser.add_argument("system", choices=["pulseaudio", "pipewire", "wine"])
    parser.add_argument("--minutes", type=float, default=10)
    arguments = parser.parse_args()
    record(arguments.system, arguments.minutes)


if __name__ == "__main__":
    main()
