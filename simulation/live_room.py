"""The room and the meeting app, as clients of a private sound server."""

import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import IO, Any

import numpy as np
from scipy.signal import fftconvolve

from simulation.rooms import laptop_room
from simulation.signals import Array
from simulation.sound_server import RATE, Process, SoundServer, realtime, wait_until

BLOCK = RATE // 50
ROOM_BUFFER_MS = 200  # Keeps the room's delay steady on a busy machine.
BACKLOG_S = 0.06  # More than this waits for the microphone only after a stall.


def client(
    server: SoundServer,
    program: str,
    device: str | None,
    latency_ms: int,
    channels: int = 1,
    options: Sequence[str] = (),
    **pipes: Any,
) -> Process:
    form = ["--raw", "--format=float32le", f"--rate={RATE}", f"--channels={channels}", f"--latency-msec={latency_ms}"]
    command = [program, *form, *([f"--device={device}"] if device else []), *options]
    return server.spawn(command, preexec_fn=realtime, stderr=subprocess.DEVNULL, **pipes)


def play(
    server: SoundServer, samples: Array, device: str | None, latency_ms: int = 200, options: Sequence[str] = ()
) -> Process:
    path = server.home / f"{device}-{len(list(server.home.iterdir()))}.raw"
    samples.astype(np.float32).tofile(path)
    channels = 1 if samples.ndim == 1 else samples.shape[1]
    return client(server, "pacat", device, latency_ms, channels, [*options, str(path)])


def _blocks(process: Process, channels: int = 1) -> Iterator[Array]:
    assert process.stdout
    while len(data := process.stdout.read(4 * BLOCK * channels)) == 4 * BLOCK * channels:
        yield np.frombuffer(data, np.float32)


def _unread_s(pipe: IO[bytes]) -> float:
    import fcntl  # Not at the top: Windows lacks them, and collects the tests that import this.
    import termios

    return int.from_bytes(fcntl.ioctl(pipe, termios.FIONREAD, bytes(4)), sys.byteorder) / (4 * RATE)


class Room:
    """Carries a speaker's sound to the microphone, with reverberation, faint noise and any near-end voice."""

    def __init__(
        self,
        server: SoundServer,
        speaker: str = "speaker",
        seed: int = 0,
        positions: str = "mono",
        buffer_ms: int = ROOM_BUFFER_MS,
    ) -> None:
        """Each of the speaker's channel `positions` has a path of its own."""
        self._rng, self._channels = np.random.default_rng(seed), positions.count(",") + 1
        self._responses = np.column_stack(
            [0.5 * laptop_room(self._rng, RATE, t60_s=0.15) for _ in range(self._channels)]
        )
        self._voice, self.gain = np.zeros(0), 1.0
        self._monitor = client(
            server,
            "parec",
            f"{speaker}.monitor",
            20,
            self._channels,
            [f"--channel-map={positions}"],
            stdout=subprocess.PIPE,
        )
        self._microphone = client(server, "pacat", "air", buffer_ms, stdin=subprocess.PIPE, bufsize=0)
        threading.Thread(target=self._carry, daemon=True).start()

    def say(self, voice: Array) -> None:
        self._voice = voice

    def close(self) -> None:
        for process in (self._monitor, self._microphone):
            process.terminate()
            process.wait()

    def _carry(self) -> None:
        assert self._microphone.stdin
        realtime()
        ringing = np.zeros(len(self._responses) + BLOCK - 1)
        is_behind = False
        with suppress(BrokenPipeError):
            for block in _blocks(self._monitor, self._channels):
                # After a stall the server sends a burst. Carrying it would leave the room deeper each time.
                is_behind = _unread_s(self._microphone.stdin) > (0 if is_behind else BACKLOG_S)
                if is_behind:
                    continue
                echo = fftconvolve(block.reshape(BLOCK, -1), self._responses, axes=0).sum(axis=1)
                ringing = np.pad(ringing[BLOCK:], (0, BLOCK)) + self.gain * echo
                sound = ringing[:BLOCK] + self._rng.normal(0, 3e-5, BLOCK)
                if self._voice.size:
                    voice, self._voice = self._voice[:BLOCK], self._voice[BLOCK:]
                    sound[: voice.size] += voice
                self._microphone.stdin.write(sound.astype(np.float32).tobytes())


class TimedListener:
    """Stays on a source with a short buffer, and notes when each piece arrives."""

    def __init__(self, server: SoundServer, source: str) -> None:
        self.process = client(server, "parec", source, 5, stdout=subprocess.PIPE, bufsize=0)
        self._chunks: list[tuple[float, bytes]] = []
        threading.Thread(target=self._listen, daemon=True).start()

    def heard(self) -> tuple[Array, Array]:
        """The sound so far, and the time on the monotonic clock at which each sample arrived."""
        chunks = self._chunks[:]
        data = b"".join(part for _, part in chunks)
        ends = np.cumsum([0] + [len(part) for _, part in chunks]) // 4
        return np.frombuffer(data, np.float32, ends[-1]), np.repeat([when for when, _ in chunks], np.diff(ends))

    def _listen(self) -> None:
        assert self.process.stdout
        realtime()
        while data := self.process.stdout.read(1 << 16):
            self._chunks.append((time.monotonic(), data))


class Listener:
    """`parec` on a source, as a meeting app would be."""

    def __init__(self, server: SoundServer, source: str | None) -> None:
        self._heard: list[Array] = []
        self.process = process = client(server, "parec", source, 40, stdout=subprocess.PIPE)
        threading.Thread(target=self._listen, args=(process,), daemon=True).start()

    def close(self) -> None:
        self.process.terminate()
        self.process.wait()

    def mark(self) -> int:
        return len(self._heard)

    def since(self, mark: int, seconds: float) -> Array:
        end = mark + round(seconds * RATE / BLOCK)
        wait_until(lambda: len(self._heard) >= end, "sound from parec")
        return np.concatenate(self._heard[mark:end])

    def _listen(self, process: Process) -> None:
        for block in _blocks(process):
            self._heard.append(block)
