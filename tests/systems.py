"""A pytest plugin that leaves out the tests of what this system does not have. On Linux it leaves out none."""

import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest


def _has_symlinks():
    """Windows allows them only in developer mode, and Wine 10 pretends to make them."""
    with tempfile.TemporaryDirectory() as folder, suppress(OSError):
        Path(folder, "link").symlink_to("target")
        return Path(folder, "link").is_symlink()
    return False


MARKS = {
    "linux": (sys.platform == "linux", "is about Linux, as every test with a sound server is"),
    "posix": (os.name == "posix", "needs what Windows lacks: file modes, signals, limits, bash or any name for a file"),
    "symlinks": (_has_symlinks(), "makes symbolic links"),
}


def pytest_configure(config):
    for name, (_, meaning) in MARKS.items():
        config.addinivalue_line("markers", f"{name}: {meaning}")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    def applies(item):
        names = {mark.name for mark in item.iter_markers()} | ({"linux"} if "server" in item.fixturenames else set())
        return all(has for name, (has, _) in MARKS.items() if name in names)

    config.hook.pytest_deselected(items=[item for item in items if not applies(item)])
    items[:] = filter(applies, items)
