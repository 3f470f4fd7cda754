"""Virtual cables: drivers whose output comes back as an input. On Windows and macOS, one carries us to an app."""

import re

from aec.live.backends.device import Device

# Each pattern's group, if it matches, tells one cable of that make from another.
_MAKES = {
    "vb-cable": re.compile(r"cable-([a-d])\b|vb-audio cable ([a-d])\b|\bcable (?:in|out)|vb-(?:audio virtual )?cable"),
    "blackhole": re.compile(r"blackhole(?: (\d+)ch)?"),
}
_OTHER_CABLE = re.compile(r"cable|loopback|soundflower", re.IGNORECASE)


def cable_of(device: Device) -> tuple[str, str] | None:
    """The cable that this device is an end of: its make, and its letter or its channels."""
    for make, pattern in _MAKES.items():
        if found := pattern.search(device.name.casefold()):
            return make, "".join(found.groups(""))
    return None


def feeds(output: Device | None, source: Device | None) -> bool:
    """Whether what goes into `output` comes out of `source`. The ends of an unknown cable are named alike."""
    if output is None or source is None:
        return False
    if cable := cable_of(output):
        return cable == cable_of(source)
    ends = {re.sub(r"input|output|\(.*", "", device.name.casefold()).strip() for device in (output, source)}
    return source.monitor_of == output.name or (len(ends) == 1 and bool(_OTHER_CABLE.search(output.name)))


def free_cable(devices: list[Device], named_mic: Device | None, last: Device | None = None) -> Device | None:
    """The output end of the best cable that does not lead into a microphone which the user has named."""
    ends = [d for d in devices if not d.is_input and cable_of(d) and not feeds(d, named_mic)]
    # The app listens to the last one. Otherwise the plainest is best, since apps expect one or two channels.
    return min(ends, key=lambda d: (not _is_same(d, last), "16ch" in d.name, d.channels > 2, cable_of(d)), default=None)


def far_end(devices: list[Device], output: Device) -> Device | None:
    """The input that an app records from, to hear what goes into `output`."""
    ends = (d for d in devices if d.is_input and not d.monitor_of and feeds(output, d))
    return min(ends, key=lambda d: (d.system != output.system, len(d.name)), default=None)


def real_mic(devices: list[Device], last: Device | None) -> Device | None:
    """The microphone to use while the default one is our own cable: the last real default, or else the likeliest."""
    mics = [d for d in devices if d.is_input and not d.monitor_of and not cable_of(d)]
    return min(mics, key=lambda d: (not _is_same(d, last), "mic" not in d.name.casefold()), default=None)


def _is_same(device: Device, other: Device | None) -> bool:
    """An index changes when the devices are listed again."""
    return other is not None and (device.name, device.system) == (other.name, other.system)
