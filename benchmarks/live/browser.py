"""A call in headless Chromium: on aec_mic, with Chromium's own canceller, and with the server's echo-cancel module.

    python -m benchmarks.live.browser [--server pipewire] [--calls 3]

The page plays the far end. A voice talks over its last part. Noise suppression and gain control are off in all three.
"""

import argparse
import queue
import subprocess
import sys
import threading
import time
from contextlib import suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import psutil
import soundfile

from benchmarks.measures import erle_db
from simulation.live_room import Room
from simulation.sound_server import RATE, Process, SoundServer, wait_until
from simulation.sources import far_speech, near_speech
from simulation.voice_rating import find_voice, voice_pesq

ECHO_S, VOICE_S, CALL_S = 10, 7, 19  # The far end alone, the voice over it, and the whole.
LEARNING_S = 3
ROOM_BUFFER_MS = 40  # Short, because the server's module does not search for a long delay.
QUERIES = {
    "none": "source=mic",
    "aec_mic": "source=aec_mic",
    "Chromium": "source=mic&cancel",
    "module": "source=module",
}
CHROMIUM = (
    "chromium --headless --no-sandbox --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --use-fake-ui-for-media-stream "
    "--autoplay-policy=no-user-gesture-required"
)
MODULE = (
    "module-echo-cancel source_master=mic sink_master=speaker source_name=module sink_name=module_sink "
    "source_properties=device.description=module rate=48000 channels=1 channel_map=mono aec_method=webrtc"
)
MODULE_SETTINGS = "aec_args='analog_gain_control=0 digital_gain_control=0 noise_suppression=0'"


class Site(ThreadingHTTPServer):
    posts: queue.Queue


class Page(SimpleHTTPRequestHandler):
    server: Site

    def do_POST(self) -> None:
        self.server.posts.put((self.path, self.rfile.read(int(self.headers["Content-Length"]))))
        self.send_response(204)
        self.end_headers()

    def log_message(self, *_: object) -> None:
        pass


def call(kind: str, system: str, seed: int) -> dict[str, float]:
    voice = near_speech(VOICE_S, RATE)
    with (
        SoundServer(kind) as server,
        Site(("127.0.0.1", 0), partial(Page, directory=server.home)) as site,
    ):
        site.posts = queue.Queue()
        threading.Thread(target=site.serve_forever, daemon=True).start()
        (server.home / "call.html").write_bytes(Path(__file__).with_name("call.html").read_bytes())
        soundfile.write(server.home / "far.wav", np.roll(far_speech(CALL_S, RATE), -2 * seed * RATE), RATE)
        room, processes = Room(server, seed=seed, buffer_ms=ROOM_BUFFER_MS), server.daemons + _set_up(server, system)
        address = f"http://127.0.0.1:{site.server_port}/call.html?{QUERIES[system]}"
        command = [*CHROMIUM.split(), f"--user-data-dir={server.home / 'profile'}", address]
        processes.append(server.spawn(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
        _await(site.posts, "/started")
        time.sleep(LEARNING_S)
        start_s, busy_s = time.monotonic(), _processor_s(processes)
        time.sleep(ECHO_S - LEARNING_S + 0.5)
        room.say(voice)
        time.sleep(VOICE_S)
        load = (_processor_s(processes) - busy_s) / (time.monotonic() - start_s)
        mic, out = np.frombuffer(_await(site.posts, "/heard"), np.float32).reshape(-1, 2, 128).swapaxes(0, 1)
        site.shutdown()
    return _rate(mic.ravel(), out.ravel(), voice) | {"processor, % of a core": 100 * load}


def _set_up(server: SoundServer, system: str) -> list[Process]:
    if system == "module":
        server.pactl("load-module", *MODULE.split(), MODULE_SETTINGS)
        server.choose("sink", "module_sink")
        server.choose("source", "mic")
    if system != "aec_mic":
        return []
    live = server.spawn([sys.executable, "-m", "aec", "live"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    wait_until(lambda: "aec_mic" in server.names("sources"), "aec_mic")
    return [live]


def _await(posts: queue.Queue, path: str) -> bytes:
    got, body = posts.get(timeout=60)
    assert got == path, f"The page says {body!r}"
    return body


def _processor_s(processes: list[Process]) -> float:
    total = 0.0
    for parent in (psutil.Process(process.pid) for process in processes):
        for process in (parent, *parent.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                total += sum(process.cpu_times()[:4])
    return total


def _rate(mic: np.ndarray, out: np.ndarray, voice: np.ndarray) -> dict[str, float]:
    in_mic, in_out = (find_voice(voice, sound, ECHO_S * RATE) for sound in (mic, out))
    first, later = slice(LEARNING_S * RATE), slice(LEARNING_S * RATE, ECHO_S * RATE)
    return {
        "ERLE, first 3 s": erle_db(mic[first], out[first]),
        "ERLE, then": erle_db(mic[later], out[later]),
        "PESQ": voice_pesq(voice, out[in_out : in_out + voice.size], RATE),
        "delay, ms": 1000 * (in_out - in_mic) / RATE,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--server", choices=["pulseaudio", "pipewire"], default="pulseaudio")
    parser.add_argument("--calls", type=int, default=3)
    arguments = parser.parse_args()
    calls: dict[str, list[dict[str, float]]] = {system: [] for system in QUERIES}
    for seed in range(arguments.calls):
        for system, results in calls.items():
            results.append(call(arguments.server, system, seed))
    for system, results in calls.items():
        print(system)
        for name in results[0]:
            values = [result[name] for result in results]
            print(f"  {name:24}{np.median(values):7.2f}  ({min(values):.2f} to {max(values):.2f})")


if __name__ == "__main__":
    main()
