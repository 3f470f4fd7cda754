"""No name or tag can steer the terminal."""

import os
from pathlib import Path

import pytest

from simulation.recorders import Sound, record
from tests.cli.pairs import PAIR, save_pair
from tests.offline.recordings import RATE, call

# Windows allows no character under a space in a file's name.
ODD = "x\x1b[2J\x07\x9b\r\u202e\nForged" if os.name == "posix" else "x\x9b2J\u202e\x85Forged"


@pytest.mark.parametrize(
    "words",
    [
        ("process", f"in/{ODD}_mic.wav", "in/a_ref.wav"),
        ("process", f"{ODD}.missing", "in/a_ref.wav"),
        ("process", "in", "--out", ODD),
        ("process", "tracks.mkv"),
        ("compare", *PAIR, f"{ODD}.yaml", "--no-plot"),
        ("config", f"no {ODD}.yaml"),
        ("study", ODD),
    ],
)
def test_control_characters_are_shown_as_escapes(run, words):
    save_pair(f"in/{ODD}")
    Path(f"in/{ODD}.txt").touch()
    Path(f"{ODD}.yaml").write_text("extends: linear\n")
    record(Path("tracks.mkv"), 2 * [Sound(call()[0][:RATE], RATE, tags={"title": ODD})])
    shown = "".join(run(*words)[1:])
    assert ODD.encode("unicode_escape").decode() in shown
    assert all(line.isprintable() and not line.startswith("Forged") for line in shown.split("\n"))
