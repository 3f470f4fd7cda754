"""Drives the compiled callbacks by hand, on simulated clocks."""

import ctypes
import heapq
import math

import numpy as np

import aec
from aec.clocks.ring import FrameRing, python_fence
from aec.dsp.engine import Engine
from aec.live.realtime.callbacks import Capture, Microphone, Playback, Port, code_for
from aec.live.realtime.clock_sync import OutputSync, RefSync
from aec.live.realtime.processor import Controls, Processor, tap_for

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_size_t] * 6)


class FakeDevice:
    """Calls back as PortAudio would, when whole chunks have filled a block. An input gives `sound(times)`."""

    def __init__(self, rate, block, ppm=0.0, sound=np.zeros_like, chunk=1):
        self.port, self.block, self.sound, self.chunk = Port(rate, 1, block / rate), block, sound, chunk
        self.port.clock.function = ctypes.cast(python_fence(), ctypes.c_void_p).value  # Leaves the time as we set it.
        self.frame_s, self.frame = 1 / (rate * (1 + ppm * 1e-6)), 0

    def attach(self, state):
        self._state, self._call = state, _CALLBACK(code_for(state))

    @property
    def due_s(self):
        return math.ceil((self.frame + self.block) / self.chunk) * self.chunk * self.frame_s

    def call(self, time_s):
        samples = self.sound((self.frame + np.arange(self.block)) * self.frame_s).astype(np.float32)
        self.port.clock.nanoseconds = round(time_s * 1e9)
        self._call(samples.ctypes.data, samples.ctypes.data, self.block, 0, 0, self._state.address)
        self.frame += self.block
        return samples


class Bench:
    """A microphone, a reference and an output with a block in hand, each called up to 3 ms late."""

    def __init__(self, mic, ref, out, rate, config="linear"):
        self.engine = Engine(aec.load_config(config), rate, 1)
        self.controls, self.devices = (
            Controls(self.engine, FrameRing(rate, 1), tap_for(self.engine, 16)),
            (mic, ref, out),
        )
        heard, played = Capture(mic.port, 1), Capture(ref.port, 1)
        self.processor = Processor(self.controls, heard.ring, played.ring)
        block_s = mic.block / mic.port.rate
        self.playback = Playback(out.port, self.processor.out, block_s, is_live=True)
        self.microphone = Microphone(heard, self.processor)
        for device, state in zip(self.devices, (self.microphone, played, self.playback), strict=True):
            device.attach(state)
        self._syncs = RefSync(self.processor, block_s), OutputSync(self.playback)
        self._rng, self._now_s = np.random.default_rng(0), 0.0

    def run(self, seconds):
        """Return the tap's last frames."""
        start, end_s, synced_s = self.controls.tap.written, self._now_s + seconds, self._now_s
        queue = sorted((device.due_s, index) for index, device in enumerate(self.devices))
        while self._now_s < end_s:
            self._now_s, index = heapq.heappop(queue)
            self.devices[index].call(self._now_s)
            heapq.heappush(queue, (self.devices[index].due_s + self._rng.uniform(0, 0.003), index))
            if self._now_s > synced_s + 0.1:
                synced_s = self._now_s
                for sync in self._syncs:
                    sync.update()
        return self.controls.tap.since(start)[0]

    @property
    def backlog_s(self):
        mic, out = self.processor.mic, self.processor.out
        return (mic.ring.written - mic.position) / mic.ring.rate + (out.written - out.consumed) / out.rate
