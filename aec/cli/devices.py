"""`aec devices`"""

from aec.cli.console import results
from aec.errors import AecError


def command() -> None:
    """List the sound devices. Any part of a name picks one in `aec live` and `aec check`."""
    from aec.live.session.device_manager import all_devices

    devices = all_devices()
    if not devices:
        raise AecError("There is no sound device. Plug one in, or on Linux start PulseAudio or PipeWire.")
    width = max(len(device.name) for device in devices)
    for title, is_input in (("Inputs (--mic, --ref)", True), ("Outputs (--speaker, --out-device)", False)):
        results.print(title)
        for d in devices:
            if d.is_input == is_input:
                rate = "any rate" if d.on_server else f"{d.rate} Hz"
                details = f"{d.channels:2} ch {rate:>9}  {d.system}  {d.description}"
                results.print(f" {'*' if d.is_default else ' '} {d.name:{width}} {details}".rstrip())
    results.print("* is the default.")
