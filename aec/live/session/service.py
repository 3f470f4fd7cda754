"""The systemd user unit that runs `aec live` from login."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import platformdirs

from aec.errors import AecError
from aec.files import make_folder, whole_file

NAME = "subband-aec.service"
SYSTEMCTL_TIMEOUT_S = 30
_TARGET = "default.target"
_HEADING = "# Written by `aec service install`, which replaces it. `aec service remove` deletes it.\n"
_UNIT = """\
[Unit]
Description=Echo-free microphone (aec_mic)
After=pipewire.service pipewire-pulse.service wireplumber.service pulseaudio.service
StartLimitIntervalSec=0

[Service]
ExecStart={command}
Restart=on-failure
RestartSec=5

[Install]
WantedBy={target}
"""


class NoManager(Exception):
    """systemd's user manager did not do what it was asked. The message is its own."""


def unit_path() -> Path:
    if sys.platform != "linux":
        raise AecError("`aec service` is for Linux. On this system, start `aec live` yourself before a call.")
    return platformdirs.user_config_path() / "systemd" / "user" / NAME


def unit_text(flags: list[str]) -> str:
    # -P keeps a folder named aec in the user's home from standing in for the package.
    arguments = [_quoted(word.replace("$", "$$")) for word in ("-P", "-m", "aec", "live", "--on-demand", *flags)]
    return _HEADING + _UNIT.format(command=" ".join([_quoted(sys.executable), *arguments]), target=_TARGET)


def install(flags: list[str]) -> None:
    """Write the unit, and enable it as `systemctl enable` would, which needs no running manager."""
    unit, link = unit_path(), _link_path()
    if not shutil.which("systemctl"):
        raise AecError("This system has no systemd. Add `aec live --on-demand` to your desktop's startup programs.")
    for path, is_own in ((unit, _is_own(unit)), (link, link.is_symlink())):
        if os.path.lexists(path) and not is_own:
            raise AecError(
                f"{path} is in the way, and is kept: aec did not write it. Move or delete it, and install again. "
                f"`systemctl --user edit {NAME}` makes changes that outlast an install."
            )
    make_folder(link.parent)
    with whole_file(unit) as partial:
        partial.write_text(unit_text(flags), "utf-8")
        link.unlink(missing_ok=True)
        link.symlink_to(unit)


def restart() -> None:
    reload()
    _systemctl("restart", NAME)


def stop() -> None:
    _systemctl("stop", NAME)


def remove() -> bool:
    """Disable the unit. Return whether it is deleted too, which one that the user wrote is not."""
    try:
        if _link_path().is_symlink():
            _link_path().unlink()
        if is_own := _is_own(unit_path()):
            unit_path().unlink()
        return is_own
    except OSError as error:
        raise AecError(f"{error.filename} cannot be deleted: {error.strerror}. Check its permissions.") from None


def reload() -> None:
    _systemctl("daemon-reload")


def installed_command() -> str | None:
    try:
        found = re.search(r"^ExecStart=(.*)", unit_path().read_text("utf-8", "replace"), re.MULTILINE)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise AecError(f"{unit_path()} cannot be read: {error.strerror}. Check its permissions.") from None
    return found[1] if found else ""


def is_enabled() -> bool:
    return _link_path().exists()


def state() -> str:
    """systemd's word for it, such as "running", "dead" or "auto-restart"."""
    return _systemctl("show", "--property=SubState", "--value", NAME)


def _is_own(unit: Path) -> bool:
    with suppress(OSError):
        return unit.read_bytes().startswith(_HEADING.encode())
    return False


def _link_path() -> Path:
    return unit_path().with_name(f"{_TARGET}.wants") / NAME


def _quoted(word: str) -> str:
    """Quote a word for a command line, as systemd.service(5) reads one."""
    word = word.replace("%", "%%")
    if re.fullmatch(r"[\w@%+=:,./-]+", word, re.ASCII):
        return word
    special = r'[\x00-\x1f\x7f"\\\udc80-\udcff]'  # The last range stands for bytes that are not UTF-8.
    return '"' + re.sub(special, lambda found: f"\\x{ord(found[0]) & 0xFF:02x}", word) + '"'


def _systemctl(*arguments: str) -> str:
    try:
        done = subprocess.run(
            ["systemctl", "--user", *arguments], capture_output=True, errors="replace", timeout=SYSTEMCTL_TIMEOUT_S
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise NoManager(str(error)) from None
    if done.returncode:
        raise NoManager(" ".join(done.stderr.split()).rstrip("."))
    return done.stdout.strip()
