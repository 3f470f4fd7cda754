"""`aec service`"""

import os
from contextlib import suppress

import typer

from aec.cli.console import messages, results
from aec.cli.live import (
    BlockOption,
    DefaultOption,
    ForceOption,
    MicOption,
    RateOption,
    RefOption,
    SpeakerOption,
    settings_loader,
)
from aec.cli.settings_options import ConfigOption, SetOption
from aec.config import presets
from aec.errors import AecError
from aec.live.session.options import BLOCK_MS

app = typer.Typer(help="Run `aec live` from login, on Linux.", no_args_is_help=True)

NOT_INSTALLED = "The service is not installed. `aec service install` sets it up."


@app.command()
def install(
    mic: MicOption = None,
    ref: RefOption = None,
    speaker: SpeakerOption = None,
    config: ConfigOption = "default",
    assignments: SetOption = None,
    rate: RateOption = None,
    block_ms: BlockOption = BLOCK_MS,
    force: ForceOption = False,
    default: DefaultOption = False,
) -> None:
    """Start it now and at each login, with these flags. It opens the microphone only while an app records."""
    from aec.live.session import service

    unit = service.unit_path()
    if settings_loader(config, assignments)().live.out_device:
        raise AecError("The service offers aec_mic, so live.out_device cannot be set. Remove that setting.")
    if config.lower() not in presets():
        config = os.path.abspath(os.path.expanduser(config))
    values = {
        "mic": mic,
        "ref": ref,
        "speaker": speaker,
        "config": None if config == "default" else config,
        "rate": rate,
        "block-ms": None if block_ms == BLOCK_MS else block_ms,
    }
    flags = [f"--{name}={value}" for name, value in values.items() if value]
    flags += [f"--set={assignment}" for assignment in assignments or []]
    service.install(flags + ["--force"] * force + ["--default"] * default)
    results.print(f"Installed {unit}")
    try:
        service.restart()
    except service.NoManager as refusal:
        messages.print(f"It is not running yet, because systemd did not start it ({refusal}). Log out and in again.")
    else:
        results.print("It starts now and at each login. `aec service status` shows how it is doing.")


@app.command()
def status() -> None:
    """Say whether it is installed and running, and with which flags."""
    from aec.live.session import service

    if (command := service.installed_command()) is None:
        return results.print(NOT_INSTALLED)
    try:
        state = service.state()
    except service.NoManager as refusal:
        state = f"unknown, because systemd does not answer ({refusal})"
    words = {"dead": "stopped", "auto-restart": "failing, and tried again every few seconds. The log says why"}
    results.print(f"State:     {words.get(state, state)}")
    results.print(f"At login:  {'starts' if service.is_enabled() else 'does not start. Install it again'}")
    results.print(f"Command:   {command}")
    results.print(f"Unit:      {service.unit_path()}")
    results.print(f"Log:       journalctl --user -u {service.NAME}")


@app.command()
def remove() -> None:
    """Stop it, and no longer start it at login. Saved rooms stay."""
    from aec.live.session import service

    if service.installed_command() is None:
        return results.print(NOT_INSTALLED)
    try:
        service.stop()
    except service.NoManager as refusal:
        messages.print(f"systemd did not stop it ({refusal}). If it is running, it ends when you log out.")
    is_deleted = service.remove()
    with suppress(service.NoManager):
        service.reload()
    if is_deleted:
        return results.print(f"Removed {service.unit_path()}")
    results.print(f"It no longer starts at login. {service.unit_path()} was not written by aec, so it is kept.")
