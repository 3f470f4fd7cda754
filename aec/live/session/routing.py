"""Decides which device plays which part, and refuses a routing that would howl."""

import re
from dataclasses import dataclass

from aec.config.settings import Live
from aec.errors import AecError
from aec.live.backends.device import Device, DeviceError, default_device, find_device
from aec.live.backends.portaudio import SERVER_ALIASES
from aec.live.backends.pulse.server import VIRTUAL_MIC

_CABLE = re.compile(r"blackhole|cable|loopback|soundflower", re.IGNORECASE)


@dataclass(frozen=True)
class Route:
    mic: Device
    ref: Device | None  # The input that carries the far end.
    speaker: Device | None  # Set only where we play: a file, or else `ref`.
    out: Device | None

    def roles(self) -> dict[str, Device]:
        return {role: device for role, device in vars(self).items() if device}

    @property
    def echo_devices(self) -> tuple[str, ...]:
        """The names of the devices on which the echo path depends."""
        return tuple(device.name if device else "" for device in (self.mic, self.ref, self.speaker))

    def __str__(self) -> str:
        words = {"mic": "microphone", "ref": "reference", "speaker": "speaker", "out": "output"}
        return "; ".join(f"{words[role]}: {device}" for role, device in self.roles().items())


def plan_route(devices: list[Device], names: Live, plays_file: bool, force: bool = False) -> Route:
    """Choose from `devices`, in which a sound server's come first."""
    if VIRTUAL_MIC in (names.mic, names.ref):
        raise AecError("aec_mic is the canceller's own output, so it cannot be an input. Choose a real device.")
    mic, speaker = _choose(devices, names.mic, True), _choose(devices, names.speaker, False)
    monitor = next((d for d in devices if speaker and d.monitor_of == speaker.name), None)
    if mic is None or (mic == monitor and not names.mic):
        raise DeviceError("There is no microphone. Plug one in, or name one from `aec devices` with --mic.")
    out = _choose(devices, names.out_device, False) if names.out_device else None
    if plays_file:
        if speaker is None:
            raise DeviceError("There is no speaker. Plug one in, or name one from `aec devices` with --speaker.")
        route = Route(mic, None, speaker, out)
    elif names.ref:
        ref = _choose(devices, names.ref, True)
        route = Route(mic, ref, speaker if names.speaker and ref != monitor else None, out)
    elif speaker and not monitor:
        raise DeviceError(f"{speaker} has no monitor to serve as the reference. Name an input that does with --ref.")
    else:
        route = Route(mic, monitor, None, out)
    if not force and (danger := _danger(route, speaker)):
        raise AecError(f"{danger} Choose another device, or add --force if you mean it.")
    return route


def _choose(devices: list[Device], name: str | None, is_input: bool) -> Device | None:
    on_server = [device for device in devices if device.on_server]
    if not name or (on_server and name in SERVER_ALIASES):
        return default_device(on_server or devices, is_input)
    return find_device(devices, name, is_input)


def _danger(route: Route, speaker: Device | None) -> str | None:
    if route.mic == route.ref:
        return f"{route.mic} is both the microphone and the reference, so your voice would be cancelled."
    if _feeds(route.out, route.mic):
        return f"The output {route.out} leads back into the microphone, which would howl."
    if _feeds(route.out, route.ref):
        return f"The output {route.out} leads back into the reference, which would howl or cancel your voice."
    if route.out and speaker and route.out.name == speaker.name:
        return f"The microphone would be played on the speaker {speaker}, which would howl."
    if _feeds(route.speaker, route.ref):
        return f"The speaker {route.speaker} leads back into the reference that it plays, which would howl."
    return None


def _feeds(output: Device | None, source: Device | None) -> bool:
    """Whether what goes into `output` comes out of `source`. A virtual cable's ends are named alike."""
    if output is None or source is None:
        return False
    ends = {re.sub(r"input|output|\(.*", "", device.name.casefold()).strip() for device in (output, source)}
    return source.monitor_of == output.name or (len(ends) == 1 and bool(_CABLE.search(output.name)))
