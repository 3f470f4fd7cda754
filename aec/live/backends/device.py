"""Sound devices, and how a few letters of a name pick one."""

from dataclasses import dataclass, field

from aec.errors import AecError


class DeviceError(AecError):
    """A device or the sound server cannot be used now, though it may be later."""


@dataclass(frozen=True)
class Device:
    name: str
    is_input: bool
    rate: int
    channels: int
    system: str  # The sound server or PortAudio's host API.
    index: int  # Its index in that system. A server's device gets a new one when it comes back.
    on_server: bool = False
    monitor_of: str | None = None  # The output whose sound this input carries.
    positions: tuple[str, ...] = ()  # A server's names for its channels.
    uid: str = ""  # The lasting identifier that Windows or macOS gives it.
    lowest_latency_s: float = field(default=0.0, compare=False)  # The shortest buffer that PortAudio advises.
    burst_s: float = field(default=0.0, compare=False)  # It may deliver this much at once, whatever is asked of it.
    description: str = field(default="", compare=False)
    is_default: bool = field(default=False, compare=False)
    needs_rescan: bool = field(default=False, compare=False)  # It has come since PortAudio made its list.
    priority: int = field(default=0, compare=False)  # A server's rank for it, among those that could be the default.
    is_available: bool = field(default=True, compare=False)  # False for an empty jack.
    is_bluetooth: bool = field(default=False, compare=False)

    def __str__(self) -> str:
        return self.description or self.name

    @property
    def is_loopback(self) -> bool:
        """Whether it is a speaker's sound as Windows or macOS gives it: what a server calls a monitor."""
        return bool(self.monitor_of) and not self.on_server

    @property
    def is_unmapped(self) -> bool:
        """Whether some channel has a number but no position, as on a pro-audio interface."""
        return any(position.startswith("aux") for position in self.positions)


def default_device(devices: list[Device], is_input: bool) -> Device | None:
    return next((device for device in devices if device.is_input == is_input and device.is_default), None)


def matching_devices(devices: list[Device], text: str, is_input: bool) -> list[Device]:
    """The devices whose name or description holds `text`. A whole name beats a part of one."""
    wanted = text.casefold()
    candidates = [device for device in devices if device.is_input == is_input]
    labels = {d: (d.name.casefold(), str(d).casefold(), f"{d.name}, {d.system}".casefold()) for d in candidates}
    return [d for d in candidates if wanted in labels[d]] or [
        d for d in candidates if any(wanted in label for label in labels[d][:2])
    ]


def find_device(devices: list[Device], text: str, is_input: bool) -> Device:
    """The one device that matches. Where host APIs share it, that of the first in `devices`."""
    kind, matches = "input" if is_input else "output", matching_devices(devices, text, is_input)
    if not matches:
        known = ", ".join(f"'{device.name}'" for device in devices if device.is_input == is_input) or "none"
        raise DeviceError(f"No {kind} device matches '{text}'. Plug it in, or choose from these: {known}.")
    # Windows lists a device once for each host API, and a server lists a monitor beside each headset's microphone.
    matches = [device for device in matches if device.system == matches[0].system]
    matches = [device for device in matches if not device.monitor_of] or matches
    if len({device.name for device in matches}) > 1:
        names = ", ".join(f"'{device.name}'" for device in matches)
        raise DeviceError(f"'{text}' matches several {kind} devices: {names}. Give more of the name.")
    return matches[0]
