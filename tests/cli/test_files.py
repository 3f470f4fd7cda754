"""`aec process` and `aec demo`, and the mistakes that `aec compare` shares with them."""

import io
import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import aec
from aec.files.manifest import NAME as RECORD
from aec.offline.pairing import clean_stem
from simulation.recorders import Sound, record
from simulation.signals import erle_db
from simulation.sound_server import wait_until
from simulation.sources import near_speech
from tests.offline.recordings import RATE, call, late_erle_db, save

PAIR = ("--mic", "mic.wav", "--ref", "ref.wav")
AEC = (sys.executable, "-m", "aec")


@pytest.fixture
def run(command):
    for name, samples in zip(("mic.wav", "ref.wav"), call(), strict=True):
        save(name, samples, subtype="FLOAT")
    return command


def test_json_has_the_promised_names(run):
    code, printed, _ = run("process", *PAIR, "--out", "out.flac", "--json")
    figures = json.loads(printed)
    assert " ".join(figures) == (
        "mic ref out seconds sample_rate channels echo_found erle_db best_erle_db delay_ms drift_ppm warnings "
        "echo_left_s notes"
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
        (("process", "mic.wav", "ref.wav", "o.wav"), "goes after --out"),
        (("process", "."), "--out cleaned"),
        (("process", *PAIR, "--offset", "nan"), "Give seconds"),
        (("process", *PAIR, "--mic-track", "2"), "no audio track 2"),
        (("process", *PAIR, "--resume"), "for a folder"),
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


def test_one_line_says_what_was_done(run):
    best_db = json.loads(run("process", *PAIR, "--out", "o.wav", "--json")[1])["best_erle_db"]
    assert best_db > 20
    assert run("process", *PAIR, "--out", "o.wav")[1].splitlines() == [
        f"Wrote o.wav (6.0 s). Removing the echo made the microphone up to {best_db:.0f} dB quieter."
    ]


def test_what_became_of_the_other_tracks_is_printed_and_is_in_the_report(run):
    record(Path("obs.mkv"), [Sound(samples, RATE, "flac") for samples in call()])
    tracks = ("obs.mkv", "--mic-track", "1", "--ref-track", "2")
    printed = run("process", *tracks, "--out", "o.wav", "--report", "r.html")[1]
    assert printed.splitlines()[1:] == ["The input's audio track 2 is left out.", "Open r.html in a browser."]
    assert "audio track 2 is left out." in Path("r.html").read_text("utf-8")


def test_two_names_are_enough_and_no_file_is_replaced(run):
    code, printed, said = run("process", "mic.wav", "ref.wav")
    assert (code, said) == (0, "")
    assert re.fullmatch(r"Wrote clean\.wav \(6\.0 s\)\. Removing the echo made .* \d+ dB quieter\.\n", printed)
    record(Path("memo.m4a"), [Sound(call()[0], RATE)])
    for name in ("mic.wav", "memo.m4a"):
        run("process", name, "ref.wav")
    assert {path.name for path in Path().glob("*clean*")} == {"clean.wav", "clean_2.wav", "memo_clean.m4a"}


@pytest.mark.parametrize(("name", "stem"), [("Call 2024.01.02", "Call 2024.01.02_clean"), ("a.b.3gp", "a.b_clean")])
def test_a_date_in_a_name_is_not_taken_for_its_ending(name, stem):
    assert clean_stem(Path(name)) == stem


def test_a_file_with_two_tracks_lists_them_and_is_cleaned_once_they_are_named(run):
    record(Path("obs.mkv"), [Sound(track, RATE) for track in call()])
    code, _, said = run("process", "obs.mkv")
    assert code == 1 and "--mic-track" in said and "2: aac" in said
    figures = json.loads(run("process", "obs.mkv", "--mic-track", "1", "--ref-track", "2", "--json")[1])
    assert (figures["out"], figures["warnings"]) == ("obs_clean.mkv", [])
    assert figures["best_erle_db"] > 25


def test_sound_can_be_piped_in_and_out(run):
    memo = record(Path("memo.m4a"), [Sound(call()[0], RATE)]).read_bytes()  # Its index comes last.
    done = subprocess.run([*AEC, "process", "-", "ref.wav", "--json"], input=memo, capture_output=True, check=True)
    assert late_erle_db(call()[0], soundfile.read(io.BytesIO(done.stdout))[0][: 6 * RATE]) > 25
    assert json.loads(done.stderr)["mic"] == "standard input"
    raw = call()[0].astype(">f4").tobytes()
    words = ["process", *PAIR[2:], "--mic", "-", "--mic-raw", "f32be:16000", "--out", "-"]
    done = subprocess.run([*AEC, *words], input=raw, capture_output=True, check=True)
    assert late_erle_db(call()[0], np.frombuffer(done.stdout, ">f4")) > 25
    assert len(list(Path().iterdir())) == 3


@pytest.mark.parametrize(("ending", "name"), [("SIGHUP", "o.wav"), ("SIGTERM", "o.m4a"), ("SIGINT", "o.flac")])
@pytest.mark.posix
def test_a_signal_leaves_no_partial_file(run, tmp_path, ending, name):
    number = signal.Signals[ending]
    save("mic.wav", np.resize(call()[0], 900 * RATE))
    words = ["process", "-", "ref.wav", "--out", name, "--report", "r.html"]
    with open("mic.wav") as piped:
        process = subprocess.Popen(
            [*AEC, *words], stdin=piped, stderr=subprocess.PIPE, env=os.environ | {"TMPDIR": str(tmp_path)}
        )
    wait_until(lambda: len(list(Path().glob(".aec-*"))) == 2, "the partial files")
    process.send_signal(number)
    assert (process.communicate()[1], process.returncode) == (b"", 128 + number)
    assert {path.name for path in Path().iterdir()} == {"mic.wav", "ref.wav"}


def test_a_signal_that_lands_in_a_finalizer_ends_the_run_quietly():
    program = """
import signal, weakref
from aec.cli.signals import end_if_asked, ending_cleanly
with ending_cleanly():
    weakref.finalize(set(), signal.raise_signal, signal.SIGTERM)
    end_if_asked()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True)
    assert (done.stderr, done.returncode) == (b"", 143)


def test_a_folder_pairs_any_format_and_lists_the_rest(run):
    Path("in").mkdir()
    for name, signal_ in (("CallMic.wav", 0), ("CallRef.wav", 1), ("b_mic.au", 0), ("b_ref.wav", 1), ("c_ref.wav", 1)):
        save(f"in/{name}", call()[signal_])
    record(Path("in/c_mic.m4a"), [Sound(call()[0], RATE)])
    strays = [
        "in/d_ref.wav",
        "in/dynamic.wav",
        "in/Michael.wav",
        "in/e_mic.xyz",
        "in/notes.txt",
        "in/MicTest.wav",
        "in/f_mic.mp4",
    ]
    for name in strays:
        Path(name).touch()
    for _ in range(2):  # The outputs of the first run are no strays.
        code, printed, said = run("process", "in", "--out", "in/out")
        assert (code, sorted(line.strip() for line in said.splitlines()[1:])) == (
            0,
            sorted(str(Path(name)) for name in strays),
        )
    assert "Wrote 3 of 3" in printed and "ERLE (echo return loss enhancement)" in printed
    assert {path.name for path in Path("in/out").iterdir()} == {"CallClean.wav", "b_clean.au", "c_clean.m4a", RECORD}


def test_resume_skips_only_what_is_done(run):
    for name in ("a", "b"):
        for role, samples in zip(("mic", "ref"), call(), strict=True):
            save(f"{name}_{role}.wav", samples)
    run("process", ".", "--out", "clean")
    Path("clean/a_clean.wav").unlink()
    save("b_ref.wav", 0.5 * call()[1])
    os.utime("b_ref.wav", (0, 0))  # Changed, yet older than the output.
    done = Path("clean/clean.wav").stat()
    outcomes = json.loads(run("process", ".", "--out", "clean", "--resume", "--json")[1])
    assert [outcome.get("skipped", False) for outcome in outcomes] == [False, False, True]
    now = Path("clean/clean.wav").stat()
    # All but the time of access, as resuming reads the file to know it.
    assert (now[:7], now.st_mtime_ns, now.st_ctime_ns) == (done[:7], done.st_mtime_ns, done.st_ctime_ns)
    code, printed, _ = run("process", ".", "--out", "clean", "--resume")
    assert (code, printed.count("skipped")) == (0, 3)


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
    written = {path.as_posix() for path in Path("clean").rglob("*.*") if path.name != RECORD}
    assert written == {"clean/clean.wav", "clean/dynamic_clean_1.wav", "clean/day 2/B-clean.flac"}
    outcomes = json.loads(run("process", ".", "--out", "clean", "--json")[1])
    assert ["error" in outcome for outcome in outcomes] == [True, False, False, True, False]


def test_a_folder_of_files_that_hold_both_signals(run):
    Path("in").mkdir()
    save("in/call.wav", np.stack(call(), axis=1))
    printed = run("process", "in", "--out", "in", "--mic-channel", "1", "--ref-channel", "2", "--json")[1]
    assert [(Path(one["out"]).name, one["echo_found"]) for one in json.loads(printed)] == [("call_clean.wav", True)]


def test_a_bare_filter_that_makes_a_call_louder_leads_to_the_setting_that_does_not(run):
    mic, ref = call()
    save("mic.wav", mic / 4 + np.pad(near_speech(4), (2 * RATE, 0)))
    save("ref.wav", ref)
    assert "use the preset default with filter.algorithm=nsaf" in run("process", *PAIR, "--config", "nsaf")[2]
    assert run("process", *PAIR, "--set", "filter.algorithm=nsaf")[2] == ""


def test_the_demo_runs_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(aec.__file__).parents[1]))
    subprocess.run([sys.executable, "-m", "aec", "demo"], cwd=tmp_path, check=True)
    before, after = (soundfile.read(tmp_path / "aec-demo" / name)[0] for name in ("before.wav", "after.wav"))
    assert erle_db(before[3 * RATE : 6 * RATE], after[3 * RATE : 6 * RATE]) > 20
