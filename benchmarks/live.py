"""Soaks `aec live` on a private sound server while a Python thread spins.

    python -m benchmarks.live [--minutes 20] [--server pipewire] [--config NAME] [--block-ms 5]

It reports dropouts, memory, the delay from microphone to aec_mic, and the slowest callback.
"""

import argparse
import multiprocessing
import os
import subprocess
import threading
import time
from collections import deque
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
from scipy.signal import correlate

import aec
from aec.live.options import BLOCK_MS, Options
from aec.live.session import Session
from simulation.live_room import Room, client, play
from simulation.sound_server import RATE, SoundServer
from simulation.sources import far_speech, near_speech

PROBE_S = 3.0
SETTLE_S = 8.0


def serve(environment: dict[str, str], config: str, block_ms: float, pipe: Connection) -> None:
    """The process under test. It answers each request with its status and resident memory."""
    os.environ.clear()
    os.environ.update(environment)
    with Session(partial(aec.load_config, config), Options(block_ms=block_ms)) as session:
        threading.Thread(target=spin, daemon=True).start()
        pipe.send("running")
        while pipe.recv():
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            pipe.send((session.status(), pages * os.sysconf("SC_PAGE_SIZE") / 1e6))


def spin() -> None:
    while True:
        pass


class TimedListener:
    """Stays on a source throughout, as a meeting app does. Coming and going would make the server rebuffer."""

    def __init__(self, server: SoundServer, source: str) -> None:
        self._process = client(server, "parec", source, 5, stdout=subprocess.PIPE, bufsize=0)
        self._chunks: deque[tuple[float, bytes]] = deque(maxlen=10000)
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        while data := self._process.stdout.read(1 << 16):
            self._chunks.append((time.monotonic(), data))

    def since(self, start_s: float) -> tuple[np.ndarray, float]:
        """The sound, and when its first sample would have arrived had nothing been late."""
        times, parts = zip(*(chunk for chunk in list(self._chunks) if chunk[0] >= start_s), strict=True)
        origins = times - np.cumsum([len(part) for part in parts]) / 4 / RATE
        return np.frombuffer(b"".join(parts), np.float32), float(origins.min())


def measure_delay_ms(listeners: list[TimedListener], room: Room) -> float:
    """From a voice reaching an app on the real microphone to its reaching one on aec_mic."""
    start_s = time.monotonic()
    room.say(near_speech(PROBE_S - 0.5, RATE))
    time.sleep(PROBE_S)
    (mic, mic_origin), (out, out_origin) = (listener.since(start_s) for listener in listeners)
    lag = int(correlate(out, mic).argmax()) - (mic.size - 1)
    return 1000 * (lag / RATE + out_origin - mic_origin)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--server", choices=["pulseaudio", "pipewire"], default="pulseaudio")
    parser.add_argument("--config", default="default")
    parser.add_argument("--block-ms", type=float, default=BLOCK_MS)
    arguments = parser.parse_args()
    context = multiprocessing.get_context("spawn")
    with SoundServer(arguments.server) as server:
        room, (pipe, far_pipe) = Room(server), context.Pipe()
        settings = server.env, arguments.config, arguments.block_ms, far_pipe
        child = context.Process(target=serve, args=settings, daemon=True)
        child.start()
        far_pipe.close()
        pipe.recv()
        listeners = [TimedListener(server, "mic"), TimedListener(server, "aec_mic")]
        print("minute  mic to aec_mic  memory    ERLE     dropouts  load  slowest callback / block")
        start, rounds = time.monotonic(), min(max(round(arguments.minutes), 2), 20)
        round_s = max(60 * arguments.minutes / rounds, SETTLE_S + PROBE_S)
        for _ in range(rounds):
            far_end = play(server, far_speech(round_s + 5, RATE), "speaker")
            time.sleep(round_s - PROBE_S)
            pipe.send(True)
            status, megabytes = pipe.recv()
            delay_ms = measure_delay_ms(listeners, room)
            far_end.terminate()
            print(
                f"{(time.monotonic() - start) / 60:6.1f}  {delay_ms:11.1f} ms  {megabytes:5.1f} MB  "
                f"{status.erle_db:4.1f} dB  {status.dropouts:8}  {status.load:4.0%}  {status.slowest:.2f}",
                flush=True,
            )
        pipe.send(False)
        child.join()


if __name__ == "__main__":
    main()
