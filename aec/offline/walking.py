"""Lists the files under a folder, through links to other folders too."""

import os
from collections import deque
from pathlib import Path
from typing import NamedTuple


class Listing(NamedTuple):
    files: list[Path]  # Without the hidden ones.
    warnings: list[str]  # One for each subfolder that was left out.


def walk(top: Path) -> Listing:
    """Each folder is read once, and under its own name rather than a link's."""
    files, warnings, waiting = [], [], deque([top])
    seen: dict[Path, Path] = {}
    above = Path(os.path.realpath(top)).parents
    while waiting:
        folder = waiting.popleft()
        real = Path(os.path.realpath(folder))
        if real in seen or real in above:
            where = f"to {seen[real]}, which is cleaned under that name" if real in seen else f"back to above {top}"
            warnings.append(f"{folder} is left out, as it is a link {where}.")
            continue
        seen[real] = folder
        try:
            paths = sorted(folder.iterdir())
        except OSError as error:
            warnings.append(f"{folder} is left out, as it cannot be read: {error.strerror}. Check its permissions.")
            continue
        for path in paths:
            if os.path.isdir(path):
                (waiting.append if os.path.islink(path) else waiting.appendleft)(path)
            elif not path.name.startswith("."):
                files.append(path)
    return Listing(sorted(files), warnings)
