"""Keeps a new file from those who may not read the recording that it was made from.

On Windows these bits mean nothing, and a new file has the access list of its folder.
"""

import os
import sys
import threading
from contextlib import suppress
from pathlib import Path

PRIVATE, PRIVATE_FOLDER = 0o600, 0o700
UMASK_LOCK = threading.Lock()  # The umask is read by changing it, and no folder may be made meanwhile.
_USUAL = 0o666


def first_mode(target: Path, source: Path | None) -> int:
    """The partial file's permissions. If it has a source or will replace a file, it is private until it is whole."""
    return PRIVATE if source or target.exists() else _USUAL


def set_final_mode(partial: Path, target: Path, source: Path | None) -> None:
    """Give `partial` the permissions of the file it replaces, or the usual ones, less what `source` forbids."""
    if source or target.exists():
        mode = target.stat().st_mode if target.exists() else _USUAL & ~_umask()
        with suppress(OSError):  # FAT has no permissions. Whatever else fails leaves the file private.
            partial.chmod(mode & (allowed_by(source, partial) if source else 0o777))


def allowed_by(source: Path | int, new: Path) -> int:
    """The bits that `new` may have. `source` is a path or an open file.

    A group's bits carry over only if they mean the same people on both files. Otherwise the new file's group, and
    everyone else, get what the source gives to all.
    """
    status = os.stat(source)
    if status.st_gid == new.stat().st_gid and not (_has_access_list(source) or _has_access_list(new)):
        return PRIVATE | status.st_mode & _USUAL
    to_all = status.st_mode >> 3 & status.st_mode & 0o006
    return PRIVATE | to_all << 3 | to_all


def _has_access_list(file: Path | int) -> bool:
    """With an access list, the group's bits are the most that any user on the list may do."""
    if sys.platform == "linux":
        with suppress(OSError):
            return "system.posix_acl_access" in os.listxattr(file)
    return False


def _umask() -> int:
    with UMASK_LOCK:
        os.umask(mask := os.umask(0o077))
    return mask
