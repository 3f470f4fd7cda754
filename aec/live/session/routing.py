"""Decides which device plays which part, and refuses a routing that would howl."""

from dataclasses import dataclass, replace

from aec.config.settings import Live
from aec.errors import AecError
from aec.live.backends.device import Device, DeviceError, default_device, find_device, matching_devices
from aec.live.backends.portaudio import SERVER_ALIASES
from aec.live.backends.pulse.server import VIRTUAL_MIC
from aec.live.session import cables
from aec.live.session.cables import feeds

_UNLESS_FORCED = "Choose another device, or add --force if you mean it."


@dataclass(frozen=True)
class Route:
    mic: Device
    ref: Device | None  # The input that carries the far end.
    speaker: Device | None  # Set only where we play the reference: a file, or else `ref`.
    out: Device | None
    app_output: Device | None = None  # Where `aec check` plays its speech, as a meeting app would.

    def roles(self) -> dict[str, Device]:
        return {role: device for role, device in vars(self).items() if device}

    def without_reference(self) -> "Route":
        return Route(self.mic, None, None, self.out)

    @property
    def echo_devices(self) -> tuple[str, ...]:
        """The names of the devices on which the echo path depends."""
        return tuple(device.name if device else "" for device in (self.mic, self.ref, self.speaker))

    def __str__(self) -> str:
        words = {
            "mic": "microphone",
            "ref": "reference",
            "speaker": "speaker",
            "out": "output",
            "app_output": "speech on",
        }
        return "; ".join(f"{words[role]}: {device}" for role, device in self.roles().items())


class NoReference(DeviceError):
    """The reference cannot be had, but the microphone could run on `route`."""

    def __init__(self, message: str, route: Route) -> None:
        super().__init__(message)
        self.route = route


def plan_route(
    devices: list[Device],
    names: Live,
    plays_file: bool,
    force: bool = False,
    finds_cable: bool = False,
    last: Route | None = None,
) -> Route:
    """Choose from `devices`, in which a sound server's come first.

    With `finds_cable`, a virtual cable is the output unless another is named. Where there is a choice of
    cables or real microphones, those of the `last` route stay.
    """
    if VIRTUAL_MIC in (names.mic, names.ref):
        raise AecError("aec_mic is the canceller's own output, so it cannot be an input. Choose a real device.")
    mic = _choose(devices, names.mic, True)
    out = _choose(devices, names.out_device, False) if names.out_device else None
    if finds_cable and not out:
        out = cables.free_cable(devices, mic if names.mic else None, last.out if last else None)
    if not names.mic and out and cables.cable_of(out) and feeds(out, mic):
        # The cable was made the default microphone, for apps to use.
        mic = cables.real_mic(devices, last.mic if last else None)
    if mic is None or (mic.monitor_of and not names.mic and _is_the_speaker(devices, mic.monitor_of, names)):
        raise DeviceError("There is no microphone. Plug one in, or name one from `aec devices` with --mic.")
    if mic.is_loopback:
        raise AecError(f"{mic} carries a speaker's sound, so it cannot be the microphone. Choose another with --mic.")
    if not force and feeds(out, mic):
        raise AecError(f"The output {out} leads back into the microphone, which would howl. {_UNLESS_FORCED}")
    bare = Route(mic, None, None, out)
    try:
        return _with_reference(bare, devices, names, plays_file, force)
    except AecError as error:
        raise NoReference(str(error), bare) from None


def with_app_output(route: Route, devices: list[Device], names: Live) -> Route:
    """Add the output on which a meeting app would play: the one that leads into the reference, or else the speaker."""
    outputs = (device for device in devices if not device.is_input and feeds(device, route.ref))
    return replace(route, app_output=next(outputs, None) or _speaker(devices, names))


def _with_reference(route: Route, devices: list[Device], names: Live, plays_file: bool, force: bool) -> Route:
    speaker = _speaker(devices, names) if plays_file else _choose(devices, names.speaker, False)
    monitor = next((d for d in devices if speaker and d.monitor_of == speaker.name), None)
    if plays_file:
        route = replace(route, speaker=speaker)
    elif names.ref:
        ref = _choose(devices, names.ref, True)
        route = replace(route, ref=ref, speaker=speaker if names.speaker and ref != monitor else None)
    elif speaker and not monitor:
        raise DeviceError(f"{speaker} has no monitor to serve as the reference. Name an input that does with --ref.")
    elif speaker and not force and not names.speaker and cables.cable_of(speaker) and feeds(route.out, monitor):
        raise AecError(
            f"The default speaker is the cable {speaker}, so you would hear nothing and the far end would hear itself. "
            "Choose your real speaker in the system's sound settings."
        )
    else:
        route = replace(route, ref=monitor)
    if not force and (danger := _danger(route, speaker)):
        raise AecError(f"{danger} {_UNLESS_FORCED}")
    return route


def _speaker(devices: list[Device], names: Live) -> Device:
    if not (speaker := _choose(devices, names.speaker, False)):
        raise DeviceError("There is no speaker. Plug one in, or name one from `aec devices` with --speaker.")
    return speaker


def _choose(devices: list[Device], name: str | None, is_input: bool) -> Device | None:
    on_server = [device for device in devices if device.on_server]
    if not name or (on_server and name in SERVER_ALIASES):
        return default_device(on_server or devices, is_input)
    return find_device(devices, name, is_input)


def _is_the_speaker(devices: list[Device], output_name: str, names: Live) -> bool:
    speakers = matching_devices(devices, names.speaker, False) if names.speaker else [_choose(devices, None, False)]
    return any(speaker and speaker.name == output_name for speaker in speakers)


def _danger(route: Route, speaker: Device | None) -> str | None:
    if route.mic == route.ref:
        return f"{route.mic} is both the microphone and the reference, so your voice would be cancelled."
    if feeds(route.out, route.ref):
        return f"The output {route.out} leads back into the reference, which would howl or cancel your voice."
    if route.out and speaker and route.out.name == speaker.name:
        return f"The microphone would be played on the speaker {speaker}, which would howl."
    if feeds(route.speaker, route.ref):
        return f"The speaker {route.speaker} leads back into the reference that it plays, which would howl."
    return None
