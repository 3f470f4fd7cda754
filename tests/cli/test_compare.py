"""`aec compare`"""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import aec
from aec.files.manifest import NAME as RECORD
from tests.offline.recordings import RATE, call, late_erle_db, save

PAIR = ("--mic", "mic.wav", "--ref", "ref.wav")


@pytest.fixture
def run(command):
    for name, samples in zip(("mic.wav", "ref.wav"), call(), strict=True):
        save(name, samples, subtype="FLOAT")
    return lambda *words: command("compare", *PAIR, *words)


def test_prints_a_row_for_each_usual_preset_and_ends_with_its_advice(run):
    *rows, legend, advice = run("--no-plot")[1].splitlines()
    assert [row.split()[0] for row in rows] == ["Config", "auto-pfbs-pnsaf", "linear", "default"]
    assert "Echo removed  Voice lost" in rows[0]
    assert legend.startswith("Echo removed is")
    assert advice == "No run is clearly better than default."


def test_sweeps_each_config_and_draws_a_plot(run):
    printed = run("nsaf", "pnsaf", "filter.step_size=0.01,0.5", "--json", "--out", "runs")[1]
    for figure in ("erle_db", "echo_removed_db"):
        erle = {one["config"]: one[figure] for one in json.loads(printed)}
        assert erle["nsaf filter.step_size=0.5"] > erle["nsaf filter.step_size=0.01"] + 3
    assert len(erle) == len({path.name for path in Path("runs").iterdir()} - {RECORD}) == 4
    assert Path("compare.png").read_bytes().startswith(b"\x89PNG")


def test_without_matplotlib_still_prints_its_table(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    code, printed, said = run("linear")
    assert (code, printed.splitlines()[1].split()[0]) == (0, "linear")
    assert "pip install matplotlib" in said


def test_recommends_and_saves_the_setting_that_mends_a_call(run, command):
    mic, ref = call(10)
    save("mic.wav", mic)
    save("ref.wav", np.pad(ref, (RATE // 5, 0))[: len(ref)])  # It comes 150 ms after its echo.
    words = ("delay.hold_mic_ms=0,50,200", "--no-align", "--no-plot")
    assert run(*words, "--save", "room.yaml")[1].splitlines()[-1].startswith("Use delay.hold_mic_ms=200: it removes")
    assert Path("room.yaml").read_text() == "version: 1\ndelay:\n  hold_mic_ms: 200.0\n"
    assert [one["recommended"] for one in json.loads(run(*words, "--json")[1])] == [False, False, True]
    command("process", *PAIR, "--no-align", "--config", "room.yaml")
    assert late_erle_db(mic, soundfile.read("clean.wav")[0]) > 30


def test_a_run_that_removes_most_by_harming_the_voice_is_not_recommended(run):
    save("mic.wav", call()[0] + np.random.default_rng(0).normal(0, 0.003, 6 * RATE))
    usual, harsh = json.loads(run("highpass.cutoff_hz=70,1000", "--json", "--no-plot", "--save", "room.yaml")[1])
    assert harsh["erle_db"] >= usual["erle_db"]
    assert harsh["voice_lost_db"] > usual["voice_lost_db"] + 3
    assert not harsh["recommended"]
    assert aec.load_config("room.yaml") == aec.load_config()


def test_set_applies_to_the_baseline_and_is_saved(run):
    printed = run("nlms", "--set", "filter.taps=2000", "--no-plot", "--save", "room.yaml")[1]
    assert [row.split()[0] for row in printed.splitlines()[1:3]] == ["nlms", "default"]
    assert aec.load_config("room.yaml") == aec.load_config("default", {"filter.taps": 2000})


def test_says_what_a_recording_lacks_for_advice(run):
    save("mic.wav", call()[0][: 2 * RATE])
    assert "needs 3 s of echo while only the far end talks" in run("linear", "--no-plot")[1].splitlines()[-1]


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("mine.yaml", "which this run uses"),
        ("base.yaml", "which this run uses"),
        ("mic.wav", "End it in .yaml"),
        ("no/room.yaml", "no folder"),
    ],
)
def test_save_never_replaces_an_input(run, name, remedy):
    Path("base.yaml").write_text("extends: linear  # By hand.")
    Path("mine.yaml").write_text("extends: base.yaml")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    code, _, said = run("mine.yaml", "--save", name)
    assert (code, {path: path.read_bytes() for path in Path().iterdir()}) == (1, before)
    assert remedy in said
