"""A small Debian 13 in the user's cache, for programs that are newer than this machine's. It needs root."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import platformdirs

CACHE = platformdirs.user_cache_path("subband-aec-checks")
ROOT = CACHE / "debian13"
# Its arguments are the root, folders to share, "--" and the command. The mounts end with the command.
_ENTER = """
root=$1; shift
for folder in /dev /proc /sys; do mount --rbind $folder "$root$folder"; done
while [ "$1" != -- ]; do mkdir -p "$root$1"; mount --bind "$1" "$root$1"; shift; done; shift
exec chroot "$root" env --chdir="$PWD" "$@"
"""


def install(packages: Iterable[str]) -> None:
    """Make the system if it is not there yet, and add the packages that it lacks."""
    if os.geteuid() != 0 or not shutil.which("debootstrap"):
        sys.exit("This needs root, and: apt-get install debootstrap")
    if not ROOT.exists():
        print(f"Setting up Debian 13 in {ROOT}. This takes a few minutes, once.", flush=True)
        unfinished = ROOT.with_suffix(".unfinished")
        CACHE.mkdir(parents=True, exist_ok=True)
        shutil.rmtree(unfinished, ignore_errors=True)
        subprocess.run(
            ["debootstrap", "--variant=minbase", "trixie", unfinished], check=True, stdout=subprocess.DEVNULL
        )
        unfinished.rename(ROOT)
    if subprocess.run([*inside(), "dpkg", "-s", *packages], cwd="/", capture_output=True).returncode:
        apt = [*inside(), "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq", "-y", "--no-install-recommends"]
        for arguments in (["update"], ["install", *packages]):
            subprocess.run([*apt, *arguments], cwd="/", check=True, stdout=subprocess.DEVNULL)


def inside(*shared: Path) -> list[str]:
    """What to put before a command to run it in that system, with these folders and the temporary one in their places.

    The working folder must be among them.
    """
    folders = dict.fromkeys(map(str, (tempfile.gettempdir(), *shared)))
    return ["unshare", "--mount", "sh", "-ec", _ENTER, "sh", str(ROOT), *folders, "--"]
