"""`aec process`, `aec compare` and `aec demo`."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import aec
from aec.cli import main
from simulation.signals import erle_db
from tests.offline.recordings import RATE, call, save

PAIR = ("--mic", "mic.wav", "--ref", "ref.wav")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, samples in zip(("mic.wav", "ref.wav"), call(), strict=True):
        save(name, samples, subtype="FLOAT")

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["aec", *words])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code or 0, *capsys.readouterr()

    return run


def test_json_has_the_promised_names(run):
    code, printed, _ = run("process", *PAIR, "--out", "out.flac", "--json")
    figures = json.loads(printed)
    assert " ".join(figures) == (
        "mic ref out seconds sample_rate channels echo_found erle_db best_erle_db delay_ms drift_ppm warnings"
    )
    assert (code, figures["delay_ms"]) == (0, pytest.approx(50, abs=1))
    assert figures["erle_db"] == pytest.approx(erle_db(call()[0], soundfile.read("out.flac")[0]), abs=1)


def test_no_align_gives_what_the_streaming_api_gives(run):
    run("process", *PAIR, "--out", "out.wav", "--no-align", "--config", "linear", "--set", "filter.step_size=0.4")
    canceller = aec.EchoCanceller(RATE, aec.load_config("linear", {"filter.step_size": 0.4}))
    np.testing.assert_array_equal(soundfile.read("out.wav", dtype="float32")[0], canceller.process(*call()))


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        (("process", "--out", "o.wav"), "Give either"),
        (("process", "--mic", "mic.wav", "--out", "o.wav"), "Give --ref"),
        (("process", *PAIR, "--out", "o.txt"), "End it in .wav"),
        (("process", *PAIR, "--out", "no/o.wav"), "no folder"),
        (("process", *PAIR, "--out", "o.wav", "--report", "o.wav"), "would overwrite"),
        (("compare", *PAIR, "filter.step_size=0.1,3"), "below 2"),
    ],
)
def test_a_mistake_is_explained_and_writes_nothing(run, words, remedy):
    code, _, said = run(*words)
    assert code == 1
    assert remedy in said
    assert len(list(Path().iterdir())) == 2


@pytest.mark.parametrize("words", [("process", "--out", "o.wav", "--report", "r.html"), ("compare",)])
def test_without_matplotlib_says_how_to_get_it(run, monkeypatch, words):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install matplotlib" in run(*words, *PAIR)[2]
    assert len(list(Path().iterdir())) == 2


def test_one_bad_pair_does_not_stop_a_folder(run):
    Path("day 2").mkdir()
    for name in ("day 2/B-MIC.flac", "dynamic_mic_1.wav", "lonely_mic.wav", "bad_mic.wav"):
        save(name, call()[0])
    for name in ("day 2/b-lpb.wav", "dynamic_ref_1.wav"):
        save(name, call()[1])
    Path("bad_ref.wav").write_text("not sound")
    code, printed, said = run("process", ".", "--out", "clean")
    assert (code, printed.count("failed"), printed.count(" ok ")) == (1, 2, 3)
    assert "bad_ref.wav is not audio" in said
    assert "lonely_mic.wav has 0 references" in said
    written = {path.as_posix() for path in Path("clean").rglob("*.*")}
    assert written == {"clean/clean.wav", "clean/dynamic_clean_1.wav", "clean/day 2/B-clean.flac"}
    outcomes = json.loads(run("process", ".", "--out", "clean", "--json")[1])
    assert ["error" in outcome for outcome in outcomes] == [True, False, False, True, False]


def test_a_folder_of_files_that_hold_both_signals(run):
    Path("in").mkdir()
    save("in/call.wav", np.stack(call(), axis=1))
    printed = run("process", "in", "--out", "in", "--mic-channel", "1", "--ref-channel", "2", "--json")[1]
    assert [(Path(one["out"]).name, one["echo_found"]) for one in json.loads(printed)] == [("call_clean.wav", True)]


def test_compare_sweeps_each_config_and_draws_a_plot(run):
    printed = run("compare", *PAIR, "nsaf", "pnsaf", "filter.step_size=0.01,0.5", "--json", "--out", "runs")[1]
    erle = {one["config"]: one["erle_db"] for one in json.loads(printed)}
    assert erle["nsaf filter.step_size=0.5"] > erle["nsaf filter.step_size=0.01"] + 3
    assert len(erle) == len(list(Path("runs").iterdir())) == 4
    assert Path("compare.png").read_bytes().startswith(b"\x89PNG")


def test_compare_prints_a_row_for_each_usual_preset(run):
    rows = run("compare", *PAIR, "--no-plot")[1].splitlines()
    assert [row.split()[0] for row in rows] == ["Config", "auto-pfbs-pnsaf", "linear", "default"]


def test_the_demo_runs_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(aec.__file__).parents[1]))
    subprocess.run([sys.executable, "-m", "aec", "demo"], cwd=tmp_path, check=True)
    before, after = (soundfile.read(tmp_path / "aec-demo" / name)[0] for name in ("before.wav", "after.wav"))
    assert erle_db(before[3 * RATE : 6 * RATE], after[3 * RATE : 6 * RATE]) > 20
