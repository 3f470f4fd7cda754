"""No command shows a recording to more people than could read it before."""

import os
import stat
import struct
import sys
from pathlib import Path

import pytest

from tests.cli.pairs import FOLDER, PAIR

pytestmark = pytest.mark.posix


def mode(path):
    return stat.S_IMODE(os.stat(path).st_mode)


@pytest.mark.parametrize(
    "words",
    [
        ("process", *PAIR, "--out", "old.flac", "--report", "r.html"),
        ("compare", *PAIR, "nlms", "--out", "out"),
        FOLDER,
    ],
)
def test_nothing_made_from_a_private_recording_is_ever_readable_by_others(run, meanwhile, words):
    def modes():
        return {path: mode(path) for path in Path().rglob("*") if path.is_file() and path.parent.name != "in"}

    os.chmod("in/a_mic.wav", 0o400)
    old = [Path("old.flac")] * ("old.flac" in words)
    for path in old:
        path.touch(0o666)
    during = {}
    meanwhile(lambda: during.update(modes()))
    assert run(*words)[0] == 0
    assert {bits for path, bits in during.items() if path not in old} == set(modes().values()) == {0o600}


@pytest.mark.parametrize(
    ("given", "umask", "is_same_group", "expected"),
    [
        (0o644, 0o022, True, 0o644),
        (0o755, 0o077, True, 0o600),
        (0o660, 0o002, True, 0o660),
        (0o640, 0o022, False, 0o600),
        (0o604, 0o022, False, 0o600),
        (0o664, 0o002, False, 0o644),
    ],
)
def test_an_output_has_the_microphones_readers_within_the_umask(run, given, umask, is_same_group, expected):
    if not is_same_group:
        own = os.stat("in/a_mic.wav").st_gid
        if not (groups := {own + 1} if os.geteuid() == 0 else set(os.getgroups()) - {own}):
            pytest.skip("The user is in only one group.")
        os.chown("in/a_mic.wav", -1, groups.pop())
    os.chmod("in/a_mic.wav", given)
    os.umask(umask)
    run("process", *PAIR, "--out", "o.wav")
    assert mode("o.wav") == expected


@pytest.mark.linux
def test_what_an_access_list_gives_one_user_is_not_given_to_the_group(run):
    entries = [(1, 6, -1), (2, 4, os.getuid()), (4, 0, -1), (16, 4, -1), (32, 0, -1)]  # One more user may read.
    packed = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr("in/a_mic.wav", "system.posix_acl_access", packed)
    except (OSError, AttributeError):
        pytest.skip("This disk has no POSIX access lists.")
    run("process", *PAIR, "--out", "o.wav")
    assert (mode("in/a_mic.wav"), mode("o.wav")) == (0o640, 0o600)


def test_a_private_recording_stays_so_through_standard_input(run, monkeypatch):
    os.chmod("in/a_mic.wav", 0o600)
    with open("in/a_mic.wav") as piped:
        monkeypatch.setattr(sys, "stdin", piped)
        run("process", "-", "in/a_ref.wav", "--out", "o.wav")
    assert mode("o.wav") == 0o600
