"""No command replaces a user's file, and a resumed run skips only its own."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from aec import AecError
from aec.files import manifest
from aec.offline.call import Call
from aec.study import output
from aec.study.results import Curve, Panel, Result
from tests.cli.pairs import FOLDER, PAIR, save_pair

RECORD = Path("out", manifest.NAME)


def everything():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def skipped(run, *more, words=FOLDER):
    return [one.get("skipped", False) for one in json.loads(run(*words, "--resume", "--json", *more)[1])]


UNNAMED = [
    (("demo", "--out", "out"), "out/ref.wav"),
    (("compare", *PAIR, "nlms"), "compare.png"),
    (("compare", *PAIR, "nlms", "--no-plot", "--out", "out"), "out/1-nlms.wav"),
    (FOLDER, "out/a_clean.wav"),
]


@pytest.mark.parametrize(("words", "name"), [*UNNAMED, (("study", "rooms", "--out", "out"), "out/rooms.csv")])
def test_a_users_file_is_never_replaced(run, words, name):
    Path("out").mkdir()
    Path(name).write_text("mine")
    before = everything()
    code, _, said = run(*words)
    assert (code, everything()) == (1, before)
    assert re.search(f"{re.escape(str(Path(name)))} is in the way.*0.2.0. Move or delete it", said)


@pytest.mark.parametrize(("words", "name"), UNNAMED)
def test_a_command_replaces_its_own_files_until_they_are_edited(run, words, name):
    assert [run(*words)[0] for _ in range(2)] == [0, 0]
    Path(name).write_bytes(edited := Path(name).read_bytes()[:-1] + b"!")
    assert (run(*words)[0], Path(name).read_bytes()) == (1, edited)


def test_so_does_a_study(tmp_path):
    result = Result([Panel("A", curves=[Curve("a", np.arange(3.0), np.arange(3.0), "simulation")])], {"a": {"b": 1.0}})
    for _ in range(2):
        output.write(result, tmp_path, "rooms")
    (tmp_path / "rooms.png").write_text("mine")
    with pytest.raises(AecError, match="rooms.png is in the way"):
        output.write(result, tmp_path, "rooms")


@pytest.mark.symlinks
def test_a_link_in_an_outputs_place_is_not_written_through(run):
    Path("out").mkdir()
    Path("out/a_clean.wav").symlink_to("../elsewhere.wav")
    assert (run(*FOLDER)[0], Path("elsewhere.wav").exists()) == (1, False)


def test_a_file_that_appears_during_a_run_is_kept(run, meanwhile):
    meanwhile(lambda: [Path(name).write_text("mine") for name in ("in/a_clean.wav", "out/a_clean.wav")])
    assert "is in the way" in run(*FOLDER)[2]
    Path("in/a_clean.wav").unlink()
    assert run("process", *PAIR)[1].startswith(f"Wrote {Path('in/a_clean_2.wav')}")
    assert Path("in/a_clean.wav").read_text() == Path("out/a_clean.wav").read_text() == "mine"


@pytest.mark.parametrize(
    "words",
    [
        ("process", "--report", "take2.wav"),
        pytest.param(("process", "--report", "link.html"), marks=pytest.mark.symlinks),
        ("compare", "--plot", "take2.wav"),
        pytest.param(("compare", "--plot", "link.png"), marks=pytest.mark.symlinks),
    ],
)
def test_a_recording_never_becomes_a_page_or_a_picture(run, words):
    shutil.copy("in/a_mic.wav", "take2.wav")
    if words[-1].startswith("link"):
        Path(words[-1]).symlink_to("take2.wav")
    before = everything()
    code, _, said = run(*words, *PAIR)
    assert (code, everything()) == (1, before) and "is no name for" in said


def test_resume_goes_by_the_settings_and_the_release(run, monkeypatch):
    assert [skipped(run), skipped(run)] == [[False], [True]]
    for change in (("--set", "suppressor.strength=gentle"), ("--no-align",), ("--config", "linear")):
        assert [skipped(run, *change), skipped(run, *change)] == [[False], [True]]
    assert skipped(run) == [False]
    monkeypatch.setattr("aec.offline.batch.version", lambda name: "99.0")
    assert skipped(run) == [False]


def test_resume_follows_folders_that_were_copied_after_parallel_jobs(run):
    for stem in ("in/b", "in/c", "in/day 2/é"):
        save_pair(stem)
    run(*FOLDER, "--jobs", "4")
    for name in ("in", "out"):
        shutil.copytree(name, f"moved/{name}", copy_function=shutil.copy)
    assert skipped(run, words=("process", "moved/in", "--out", "moved/out")) == 4 * [True]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: data[:-9],
        lambda data: b"\xff\0" + data.replace(b'"name"', b"["),
        lambda data: data.replace(b'"version":1', b'"version":2'),
    ],
    ids=["cut", "damaged", "newer"],
)
def test_a_record_that_cannot_be_understood_vouches_for_nothing_and_is_kept(run, spoil):
    run(*FOLDER)
    RECORD.write_bytes(spoiled := spoil(RECORD.read_bytes()))
    assert "is in the way" in run(*FOLDER, "--resume")[2]
    Path("out/a_clean.wav").unlink()
    assert [skipped(run), skipped(run)] == [[False], [True]]
    assert RECORD.read_bytes().startswith(spoiled)


@pytest.mark.parametrize("is_placed", [False, True])
def test_a_run_that_is_killed_as_it_places_a_file_can_be_resumed(run, is_placed):
    run(*FOLDER, "--config", "linear")
    program = f"""
import os, pathlib, aec.cli
pathlib.Path.replace = lambda old, new: ({is_placed} and os.replace(old, new), os._exit(9))
aec.cli.main()
"""
    assert subprocess.run([sys.executable, "-c", program, *FOLDER]).returncode == 9
    assert [skipped(run), skipped(run)] == [[is_placed], [True]]


@pytest.mark.symlinks
def test_linked_folders_are_cleaned_once_and_loops_are_listed(run):
    save_pair("elsewhere/b")
    save_pair("in/real/c")
    for name, target in (("linked", "../elsewhere"), ("loop", "."), ("up", ".."), ("alias", "real")):
        Path("in", name).symlink_to(target)
    code, _, said = run(*FOLDER)
    written = {path.as_posix() for path in Path("out").rglob("*.wav")}
    assert (code, written) == (0, {"out/a_clean.wav", "out/linked/b_clean.wav", "out/real/c_clean.wav"})
    assert sorted(re.findall(rf"in{re.escape(os.sep)}(\w+) is left out", said)) == ["alias", "loop", "up"]


@pytest.mark.parametrize("is_late", [False, True])
@pytest.mark.parametrize(
    "words",
    [
        ("process", *PAIR, "--out", "out/a_clean.wav", "--report", "r.html"),
        ("process", *PAIR, "--out", "new.m4a"),
        ("process", *PAIR),
        ("process", *PAIR, "--out", "-"),
        FOLDER,
        ("process", "in", "--out", "new/folder"),
        ("compare", *PAIR, "--out", "new"),
    ],
)
def test_a_refused_pair_leaves_everything_as_it_was(run, meanwhile, monkeypatch, words, is_late):
    def refuse(*_):
        raise AecError("The files look swapped.")

    run(*FOLDER, "--config", "nlms")
    before = everything()
    meanwhile(refuse) if is_late else monkeypatch.setattr(Call, "clean", refuse)
    code, printed, said = run(*words)
    assert (code, everything(), said) == (1, before, "Error: The files look swapped.\n")
    assert printed == "" or "failed" in printed
