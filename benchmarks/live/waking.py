"""What `aec live --on-demand` costs while no app records, and how soon an app hears the room.

    python -m benchmarks.live.waking [--server pipewire] [--tries 10]

The peer is the same app opening the real microphone.
"""

import argparse
import subprocess
import sys
import time

import numpy as np
import psutil

from simulation.live_room import TimedListener, play
from simulation.sound_server import RATE, SoundServer, wait_until

IDLE_S = 20.0
REST_S = 7.0  # Until the devices are released, and the speaker is suspended.


def first_sound_ms(server: SoundServer, source: str) -> float:
    start_s, app = time.monotonic(), TimedListener(server, source)
    time.sleep(1.5)
    app.process.terminate()
    samples, times = app.heard()
    return 1000 * (times[np.flatnonzero(np.abs(samples) > 0.003)[0]] - start_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--server", choices=["pulseaudio", "pipewire"], default="pulseaudio")
    parser.add_argument("--tries", type=int, default=10)
    arguments = parser.parse_args()
    with SoundServer(arguments.server) as server:
        seconds = round(arguments.tries * (REST_S + 4) + IDLE_S + 30)
        play(server, np.random.default_rng(0).normal(0, 0.02, seconds * RATE), "air")
        command = [sys.executable, "-m", "aec", "live", "--on-demand"]
        live = psutil.Process(server.spawn(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL).pid)
        wait_until(lambda: "aec_mic" in server.names("sources"), "aec_mic")
        waits: dict[str, list[float]] = {"mic": [], "aec_mic": []}
        for _ in range(arguments.tries):
            for source, found in waits.items():
                found.append(first_sound_ms(server, source))
            time.sleep(REST_S)
        for source, found in waits.items():
            print(
                f"From starting an app to sound on {source}: median {np.median(found):.0f} ms, most {max(found):.0f} ms"
            )
        busy_s = sum(live.cpu_times()[:2])
        time.sleep(IDLE_S)
        share, megabytes = (sum(live.cpu_times()[:2]) - busy_s) / IDLE_S, live.memory_info().rss / 1e6
        print(f"While no app records: {share:.2%} of a core, {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
