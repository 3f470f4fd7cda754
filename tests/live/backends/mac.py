"""A stand-in for a Mac, with the traps that Apple's headers and pyobjc's metadata describe.

It gives the modules `CoreAudio`, `objc` and `sounddevice`, and calls our compiled callbacks in real time.
"""

import ctypes
import itertools
import struct
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np

from simulation.sources import far_speech

RATE, TICK_S, ECHO_DELAY_TICKS = 48000, 0.01, 3
BAD_OBJECT = 0x216F626A
CODES = {
    "kAudioObjectPropertyScopeGlobal": "glob",
    "kAudioObjectPropertyScopeInput": "inpt",
    "kAudioObjectPropertyScopeOutput": "outp",
    "kAudioObjectPropertyName": "lnam",
    "kAudioHardwarePropertyDevices": "dev#",
    "kAudioHardwarePropertyDefaultInputDevice": "dIn ",
    "kAudioHardwarePropertyDefaultOutputDevice": "dOut",
    "kAudioDevicePropertyDeviceUID": "uid ",
    "kAudioDevicePropertyStreams": "stm#",
    "kAudioDevicePropertyStreamConfiguration": "slay",
    "kAudioDevicePropertyNominalSampleRate": "nsrt",
    "kAudioTapPropertyUID": "tuid",
}
KEYS = {
    "kAudioAggregateDeviceNameKey": b"name",
    "kAudioAggregateDeviceUIDKey": b"uid",
    "kAudioAggregateDeviceIsPrivateKey": b"private",
    "kAudioAggregateDeviceTapListKey": b"taps",
    "kAudioSubTapUIDKey": b"uid",
    "kAudioSubTapDriftCompensationKey": b"drift",
}
IO_PROC = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_uint32, *[ctypes.c_void_p] * 6)
PORTAUDIO_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_size_t] * 6)


@dataclass(eq=False)
class Device:
    name: str
    inputs: int = 0
    outputs: int = 0
    rate: int = RATE
    uid: str = ""
    taps: "Device | None" = None  # For an aggregate, the speaker of its tap.
    given: list = field(default_factory=list)  # What PortAudio's streams have played on it.


class TapDescription:
    alloc = classmethod(lambda cls: cls())
    is_private, mutes = False, None

    def initExcludingProcesses_andDeviceUID_withStream_(self, processes, uid, stream):
        assert processes == [] and stream == 0
        self.speaker_uid = uid
        return self

    def setPrivate_(self, value):
        self.is_private = value

    def setMuteBehavior_(self, value):
        self.mutes = value


class PortAudioError(Exception):
    pass


class Mac:
    """The far end plays on the default speaker, whose echo reaches every real microphone."""

    def __init__(self, has_taps=True):
        self.allows_taps, self.refuses_taps, self.far_end_talks = True, False, False
        self.devices, self.taps, self.procs, self.streams, self.opened, self.heard = {}, {}, {}, [], [], []
        self._numbers, self._strings, self._lock = itertools.count(40), [None], threading.RLock()
        self.mic, self.speaker = self.plug("MacBook Microphone", inputs=1), self.plug("MacBook Speakers", outputs=2)
        self._far = {rate: far_speech(20, rate).astype(np.float32) for rate in (RATE, 44100)}
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self.modules = {
            "CoreAudio": self._core_audio(has_taps),
            "objc": SimpleNamespace(objc_object=lambda *, c_void_p: self._strings[c_void_p]),
            "sounddevice": self._sounddevice(),
        }
        self.io_functions = SimpleNamespace(
            CreateIOProcID=self._create_proc,
            Start=lambda _, handle: self._set_running(handle, True),
            Stop=lambda _, handle: self._set_running(handle, False),
            DestroyIOProcID=lambda _, handle: self._remove(self.procs, handle.value),
        )

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()

    def plug(self, name, **settings):
        with self._lock:
            number = next(self._numbers)
            self.devices = self.devices | {number: (device := Device(name, uid=f"device-{number}", **settings))}
        return device

    def unplug(self, device):
        with self._lock:
            self.devices = {number: other for number, other in self.devices.items() if other is not device}

    def set_rate(self, device, rate):
        with self._lock:
            device.rate = rate

    # Core Audio, as pyobjc gives it: an output argument is passed as None, and comes back after the status.

    def _core_audio(self, has_taps):
        tapping = {
            "CATapDescription": TapDescription,
            "CATapUnmuted": 0,
            "AudioHardwareCreateProcessTap": self._create_tap,
            "AudioHardwareDestroyProcessTap": lambda tap: self._remove(self.taps, tap),
        }
        return SimpleNamespace(
            **{name: int.from_bytes(code.encode()) for name, code in CODES.items()}
            | KEYS
            | (tapping if has_taps else {}),
            kAudioObjectUnknown=0,
            kAudioObjectSystemObject=1,
            kAudioObjectPropertyElementMain=0,
            AudioObjectPropertyAddress=lambda selector, scope, element: (selector.to_bytes(4), scope.to_bytes(4)),
            AudioObjectGetPropertyDataSize=lambda o, address, n, qualifier, out: self._get(o, address)[:2],
            AudioObjectGetPropertyData=lambda o, address, n, qualifier, size, out: self._get(o, address),
            AudioHardwareCreateAggregateDevice=self._create_aggregate,
            AudioHardwareDestroyAggregateDevice=lambda number: self.unplug(self.devices[number]) or 0,
        )

    def _get(self, number, address):
        with suppress(KeyError):
            data = self._property(number, *address)
            return 0, len(data), data
        return BAD_OBJECT, 0, b""

    def _property(self, number, selector, scope):
        if number == 1:
            wanted = {b"dev#": self.devices.values(), b"dIn ": [self.mic], b"dOut": [self.speaker]}[selector]
            numbers = [number for number, device in self.devices.items() if device in wanted]
            return np.uint32(numbers or [0]).tobytes()
        if selector in (b"tuid", b"uid ", b"lnam"):
            holder = self.taps[number] if selector == b"tuid" else self.devices[number]
            self._strings.append(holder.name if selector == b"lnam" else holder.uid)
            return struct.pack("P", len(self._strings) - 1)
        device = self.devices[number]
        channels = device.inputs if scope == b"inpt" else device.outputs
        buffers = struct.pack("I4x2IP", 1, channels, 0, 0) if channels else bytes(8)
        rate = (device.taps or device).rate
        return {b"stm#": bytes(4 * bool(channels)), b"slay": buffers, b"nsrt": struct.pack("d", rate)}[selector]

    def _create_tap(self, description, out):
        assert out is None and description.is_private and description.mutes == 0
        if self.refuses_taps:
            return BAD_OBJECT, 0
        self.taps[number := next(self._numbers)] = description
        description.uid = f"tap-{number}"
        return 0, number

    def _create_aggregate(self, description, out):
        (listed,) = description[
            "taps"
        ]  # A key that is bytes crashes Core Audio. A tap that is added later gives zeros.
        assert all(isinstance(key, str) for key in (*description, *listed)) and description["private"] and out is None
        (tap,) = (tap for tap in self.taps.values() if tap.uid == listed["uid"])
        with self._lock:
            for speaker in (device for device in self.devices.values() if device.uid == tap.speaker_uid):
                aggregate = self.plug(description["name"], inputs=speaker.outputs, taps=speaker)
                aggregate.uid = description["uid"]  # Though it is private, its own process lists it.
                return 0, max(self.devices)
        return BAD_OBJECT, 0

    def _create_proc(self, number, code, user_data, handle):
        with self._lock:
            if number not in self.devices:
                return BAD_OBJECT
            handle._obj.value = next(self._numbers)
            proc = SimpleNamespace(device=self.devices[number], call=IO_PROC(code), data=user_data, runs=False)
            self.procs[handle._obj.value] = proc
        return 0

    def _set_running(self, handle, runs):
        with self._lock:
            self.procs[handle.value].runs = runs
        return 0

    def _remove(self, objects, number):
        with self._lock:
            del objects[number]
        return 0

    # PortAudio, which knows only the devices that there were when it started.

    def _sounddevice(self):
        def start():
            listed[:], module._initialized = self.devices.values(), 1
            module.default.device = [listed.index(d) if d in listed else -1 for d in (self.mic, self.speaker)]

        def stop():
            assert not self.streams, "Pa_Terminate closes every stream."
            module._initialized = 0

        def describe(index, device):
            info = {"name": device.name, "index": index, "hostapi": 0, "default_samplerate": device.rate}
            for side, channels in (("input", device.inputs), ("output", device.outputs)):
                info |= {f"max_{side}_channels": channels, f"default_low_{side}_latency": 0.01}
            return info

        def open_stream(side, device, channels, callback, userdata, **_):
            if device < 0 or listed[device] not in self.devices.values():
                raise PortAudioError("Error opening stream: Invalid device")
            stream = SimpleNamespace(side=side, device=listed[device], channels=channels, latency=0.01, close=list)
            stream.call, stream.data = PORTAUDIO_CALLBACK(callback), userdata
            stream.start, stream.stop = (
                (lambda: self._change(list.append, stream)),
                lambda: self._change(list.remove, stream),
            )
            self.opened.append(stream.device.name)
            return stream

        listed = []
        module = SimpleNamespace(
            _initialized=0,
            _initialize=start,
            _terminate=stop,
            _StreamBase=open_stream,
            _ffi=SimpleNamespace(cast=lambda _, address: address),
            PortAudioError=PortAudioError,
            default=SimpleNamespace(),
            query_hostapis=lambda: [{"name": "Core Audio"}],
            query_devices=lambda: [describe(*pair) for pair in enumerate(listed)],
            check_input_settings=lambda *_, **__: None,
            check_output_settings=lambda *_, **__: None,
        )
        return module

    def _change(self, how, stream):
        with self._lock:
            how(self.streams, stream)

    # The sound.

    def _run(self):
        start_s, rng, played = time.monotonic(), np.random.default_rng(0), [0] * ECHO_DELAY_TICKS
        for tick in itertools.count():
            if self._stopping.wait(start_s + tick * TICK_S - time.monotonic()):
                return
            with self._lock:
                played.append(self._play(tick))
                self.heard.append(np.float32(0.4 * played.pop(0) + rng.normal(0, 3e-5, round(RATE * TICK_S))))
                for stream in self._running("input"):
                    is_cable = stream.device.outputs and stream.device.given
                    sound = stream.device.given[-1] if is_cable else self.heard[-1] * (not stream.device.outputs)
                    block = np.repeat(sound, stream.channels)
                    stream.call(block.ctypes.data, 0, len(sound), 0, 0, stream.data)

    def _running(self, side):
        return [stream for stream in self.streams if stream.side == side and stream.device in self.devices.values()]

    def _play(self, tick):
        """Run the outputs and the taps, and return what the real speakers play."""
        speaker, sounds, aloud = self.speaker, {}, np.zeros(round(RATE * TICK_S))
        if self.far_end_talks:
            sounds[speaker] = self._far[speaker.rate].reshape(-1, round(speaker.rate * TICK_S))[tick % 2000]
            aloud += self._far[RATE].reshape(-1, aloud.size)[tick % 2000]
        for stream in self._running("output"):
            block = np.zeros((aloud.size, stream.channels), np.float32)
            stream.call(0, block.ctypes.data, len(block), 0, 0, stream.data)
            stream.device.given.append(block[:, 0])
            sounds[stream.device] = sounds.get(stream.device, 0) + block[:, 0]
            aloud += block[:, 0] * (not stream.device.inputs)
        procs = [proc for proc in self.procs.values() if proc.runs and proc.device in self.devices.values()]
        for proc in (proc for proc in procs if not proc.device.taps):
            block = np.zeros((round(proc.device.rate * TICK_S), proc.device.outputs), np.float32)
            proc.call(0, None, bytes(8), None, _buffer_list(block), None, proc.data)
            sounds[proc.device] = sounds.get(proc.device, 0) + block[:, 0]
        for proc in (proc for proc in procs if proc.device.taps in sounds):  # While nothing plays, nothing comes.
            block = np.tile(np.float32(sounds[proc.device.taps] * self.allows_taps)[:, None], proc.device.inputs)
            proc.call(0, None, _buffer_list(block), None, bytes(8), None, proc.data)
        return aloud


def _buffer_list(block):
    return struct.pack("I4x2IP", 1, block.shape[1], block.nbytes, block.ctypes.data)
