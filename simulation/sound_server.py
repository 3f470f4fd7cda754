"""Private sound servers, set up as a distribution's are, with two speakers and a microphone, none of them real."""

import ctypes.util
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

Process = subprocess.Popen[bytes]

RATE = 48000
_SHARED_PACKAGES = "pulseaudio-utils libportaudio2 libasound2-plugins dbus"
PACKAGES = {
    "pulseaudio": f"pulseaudio {_SHARED_PACKAGES}",
    "pipewire": f"pipewire pipewire-pulse wireplumber {_SHARED_PACKAGES}",
}
_PROGRAMS = {"pulseaudio": ["pulseaudio"], "pipewire": ["pipewire", "pipewire-pulse", "wireplumber", "dbus-daemon"]}
_STOCK_MODULES = (
    "device-restore",
    "stream-restore",
    "default-device-restore",
    "always-sink",
    "suspend-on-idle timeout=1",  # Not 5 s, so that tests need not wait.
    "switch-on-connect ignore_virtual=no",  # Our devices stand for real ones.
    "native-protocol-unix",
)
# No hardware: a private server must not take the sound card from the user's own.
_WIREPLUMBER_OFF = {
    "main.lua.d/89-off.lua": "alsa_monitor.enable = function() end\nv4l2_monitor.enable = function() end\n"
    "libcamera_monitor.enable = function() end\n",
    "bluetooth.lua.d/90-enable-all.lua": "",
    "wireplumber.conf.d/off.conf": "wireplumber.profiles = { main = { hardware.audio = disabled, "
    "hardware.bluetooth = disabled, hardware.video-capture = disabled } }\n",
}


def is_installed(kind: str) -> bool:
    plugin = any(Path("/usr").glob("lib*/**/alsa-lib/libasound_module_pcm_pulse.so"))
    return all([plugin, ctypes.util.find_library("portaudio"), *map(shutil.which, [*_PROGRAMS[kind], "pactl"])])


def wait_until(condition: Callable[[], object], what: str | Callable[[], str], timeout_s: float = 60) -> None:
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, f"Gave up waiting for {what() if callable(what) else what}"
        time.sleep(0.05)


def realtime() -> None:
    """Put the calling thread ahead of a busy machine's other work, where that is allowed."""
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(6))


class SoundServer:
    """Sinks `speaker` and `speaker2`, and a source `mic` that gives what is played into `air`."""

    def __init__(self, kind: str = "pulseaudio") -> None:
        self.kind, self.home = kind, Path(tempfile.mkdtemp(prefix="aec-"))
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("PULSE", "PIPEWIRE", "XDG", "DISPLAY"))}
        self.env = inherited | {
            "HOME": str(self.home),
            "XDG_RUNTIME_DIR": str(self.home),
            "PULSE_SERVER": f"unix:{self.home}/pulse/native",
            "DBUS_SESSION_BUS_ADDRESS": f"unix:path={self.home}/bus",
            "DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={self.home}/system-bus",
            "PYTHONPATH": str(Path(__file__).resolve().parents[1]),
            "LC_ALL": "C.UTF-8",
        }
        self._children: list[Process] = []
        self._daemons: list[Process] = []
        self._modules: dict[str, str] = {}

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        _end(self._children)
        self.stop()
        shutil.rmtree(self.home, ignore_errors=True)

    def start(self) -> None:
        if self.kind == "pulseaudio":
            script = self.home / "default.pa"
            script.write_text("".join(f"load-module module-{module}\n" for module in _STOCK_MODULES))
            self._daemon(f"pulseaudio -n --daemonize=no --exit-idle-time=-1 -F {script}")
        else:
            for name, text in _WIREPLUMBER_OFF.items():
                path = self.home / ".config/wireplumber" / name
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(text)
            self._daemon(f"dbus-daemon --session --nofork --address=unix:path={self.home}/bus")
            wait_until((self.home / "bus").exists, "D-Bus")
            self._daemon("pipewire")
            wait_until((self.home / "pipewire-0").exists, "PipeWire")
            self._daemon("wireplumber")
            self._daemon("pipewire-pulse")
        wait_until(lambda: self.pactl("info", check=False), "the sound server")
        for name in ("speaker", "speaker2", "air"):
            self.plug(name)
        self.plug("mic")
        self.choose("sink", "speaker")
        self.choose("source", "mic")

    def stop(self) -> None:
        _end(self._daemons)

    @property
    def daemons(self) -> list[Process]:
        return list(self._daemons)

    def plug(self, name: str, rate: int = RATE, channels: int = 1, positions: str = "") -> None:
        """Like new hardware, it becomes the default on PulseAudio. PipeWire goes by priority and the user's choice."""
        if name == "mic":
            module = "module-remap-source source_name=mic master=air.monitor source_properties=device.description=mic"
            module += " channels=1 channel_map=mono"
        else:
            module = f"module-null-sink sink_name={name} rate={rate} channels={channels} format=float32le"
            module += f" channel_map={positions}" * bool(positions)
            module += f" sink_properties=device.description={name}" + " norewinds=1" * (self.kind == "pulseaudio")
        self._modules[name] = self.pactl("load-module", *module.split())

    def plug_silent_mic(self, name: str, properties: str = "") -> None:
        """A microphone that depends on no other device. Only PipeWire takes `properties`, such as a priority."""
        if self.kind == "pulseaudio":
            self._modules[name] = self.pactl(
                "load-module", "module-null-source", f"source_name={name}", f"description={name}"
            )
        else:
            described = f'sink_properties="media.class=Audio/Source/Virtual device.description={name} {properties}"'
            self._modules[name] = self.pactl(
                "load-module", "module-null-sink", f"sink_name={name}", "channel_map=mono", described
            )

    def unplug(self, name: str) -> None:
        self.pactl("unload-module", self._modules.pop(name))

    def pactl(self, *arguments: str, check: bool = True) -> str:
        done = subprocess.run(["pactl", *arguments], env=self.env, capture_output=True, text=True, check=check)
        return done.stdout.strip()

    def names(self, kind: str) -> list[str]:
        return sorted(line.split("\t")[1] for line in self.pactl("list", "short", kind).splitlines() if "\t" in line)

    def default(self, side: str) -> str:
        return self.pactl(f"get-default-{side}", check=False)

    def choose(self, side: str, name: str) -> None:
        """Make it the default "sink" or "source"."""
        wait_until(lambda: (self.pactl(f"set-default-{side}", name, check=False), self.default(side))[1] == name, name)

    def snapshot(self) -> list[object]:
        return [self.default("sink"), self.default("source"), *map(self.names, ("sinks", "sources", "modules"))]

    def spawn(self, command: list[str], **options: Any) -> Process:
        """Start a client, which ends with the server at the latest."""
        self._children.append(subprocess.Popen(command, env=self.env, cwd=self.home, **options))
        return self._children[-1]

    def _daemon(self, command: str) -> None:
        quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self._daemons.append(subprocess.Popen(command.split(), env=self.env, preexec_fn=realtime, **quiet))


def _end(processes: list[Process]) -> None:
    while processes:
        process = processes.pop()
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
