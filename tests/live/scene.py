"""The room, the meeting app and the `aec` command, as clients of a private sound server."""

import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import numpy as np
from scipy.signal import fftconvolve

from tests import calls
from tests.live.servers import RATE, realtime, wait_until

BLOCK = RATE // 50
ROOM_BUFFER_MS = 200  # Keeps the room's delay steady on a busy machine.


def client(server, program, device, latency_ms, channels=1, options=(), **pipes):
    form = ["--raw", "--format=float32le", f"--rate={RATE}", f"--channels={channels}", f"--latency-msec={latency_ms}"]
    command = [program, *form, *([f"--device={device}"] if device else []), *options]
    return server.spawn(command, preexec_fn=realtime, stderr=subprocess.DEVNULL, **pipes)


def play(server, samples, device, latency_ms=200, options=()):
    path = server.home / f"{device}-{len(list(server.home.iterdir()))}.raw"
    samples.astype(np.float32).tofile(path)
    channels = 1 if samples.ndim == 1 else samples.shape[1]
    return client(server, "pacat", device, latency_ms, channels, [*options, str(path)])


def _blocks(process):
    while len(data := process.stdout.read(4 * BLOCK)) == 4 * BLOCK:
        yield np.frombuffer(data, np.float32)


class Room:
    """Carries a speaker's sound to the microphone, with reverberation, faint noise and any near-end voice."""

    def __init__(self, server, speaker="speaker", seed=0):
        self._rng = np.random.default_rng(seed)
        self._response = 0.5 * calls.room(self._rng, RATE, t60_s=0.15)
        self._voice, self.gain = np.zeros(0), 1.0
        self._ear = client(server, "parec", f"{speaker}.monitor", 20, stdout=subprocess.PIPE)
        self._mouth = client(server, "pacat", "air", ROOM_BUFFER_MS, stdin=subprocess.PIPE, bufsize=0)
        threading.Thread(target=self._carry, daemon=True).start()

    def say(self, voice):
        self._voice = voice

    def close(self):
        for process in (self._ear, self._mouth):
            process.terminate()
            process.wait()

    def _carry(self):
        realtime()
        ringing = np.zeros(self._response.size + BLOCK - 1)
        due_s = time.monotonic()
        with suppress(BrokenPipeError):
            for block in _blocks(self._ear):
                # After a stall the server sends a burst. Carrying all of it would leave the room seconds deep.
                due_s = max(due_s, time.monotonic())
                if due_s - time.monotonic() > ROOM_BUFFER_MS / 1000:
                    continue
                due_s += 0.99 * BLOCK / RATE
                ringing = np.pad(ringing[BLOCK:], (0, BLOCK)) + self.gain * fftconvolve(block, self._response)
                sound = ringing[:BLOCK] + self._rng.normal(0, 3e-5, BLOCK)
                if self._voice.size:
                    voice, self._voice = self._voice[:BLOCK], self._voice[BLOCK:]
                    sound[: voice.size] += voice
                self._mouth.stdin.write(sound.astype(np.float32).tobytes())


class Listener:
    """`parec` on a source, as a meeting app would be."""

    def __init__(self, server, source):
        self._heard = []
        process = client(server, "parec", source, 40, stdout=subprocess.PIPE)
        threading.Thread(target=lambda: [self._heard.append(b) for b in _blocks(process)], daemon=True).start()

    def mark(self):
        return len(self._heard)

    def since(self, mark, seconds):
        end = mark + round(seconds * RATE / BLOCK)
        wait_until(lambda: len(self._heard) >= end, "sound from parec")
        return np.concatenate(self._heard[mark:end])


class Command:
    """`aec`, or other Python, with all that it prints kept in a file."""

    def __init__(self, server, *arguments, python=("-m", "aec")):
        self._log = server.home / f"log-{len(list(server.home.iterdir()))}"
        with self._log.open("w") as log:
            command = [sys.executable, *python, *map(str, arguments)]
            self.process = server.spawn(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    @property
    def text(self):
        return self._log.read_text()

    def expect(self, words, times=1):
        def said():
            ended = self.process.poll() is not None
            found = self.text.count(words) >= times
            assert found or not ended, self.text
            return found

        wait_until(said, lambda: f"'{words}' in:\n{self.text}", 240 if "Running" not in self.text else 40)
        return self

    def finish(self, number=None):
        if number:
            self.process.send_signal(number)
        code = self.process.wait(240)
        assert "Traceback" not in self.text, self.text
        return code

    def stop(self):
        assert self.finish(signal.SIGINT) == 0, self.text
