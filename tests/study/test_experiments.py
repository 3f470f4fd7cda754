import csv
import subprocess
import sys

from aec.study.experiments import EXPERIMENTS


def study(*arguments):
    return subprocess.run([sys.executable, "-m", "aec", "study", *map(str, arguments)], capture_output=True, text=True)


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_a_quick_study_writes_every_experiment_and_shows_its_main_findings(tmp_path):
    done = study("--quick", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    figures = {}
    for name in EXPERIMENTS:
        assert f"{name}.png" in done.stdout
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert list(rows(tmp_path / f"{name}.csv")[0]) == ["panel", "curve", "source", "x", "y"]
        figures |= {
            (row["case"], row["measure"]): float(row["value"]) for row in rows(tmp_path / f"{name}-figures.csv")
        }
    assert figures["TYPE-1, Q = 1, N = 8", "largest stable μ"] < figures["TYPE-2, N = 8", "largest stable μ"]
    assert figures["TYPE-1, Q = 8", "best change (dB)"] < -2
    assert figures["ipnlms, pfbs-pnsaf", "after the shift"] < 0.7 * figures["ipnlms, nsaf", "after the shift"]
    assert figures["pnlms, pnsaf", "2 s after it (dB)"] > figures["pnlms, nsaf", "2 s after it (dB)"] + 3
    assert figures["T60 160 ms, pfbs-pnsaf", "steady (dB)"] < figures["T60 160 ms, pnsaf", "steady (dB)"]
    assert figures["linear", "both talk (dB)"] > figures["auto-pfbs-pnsaf", "both talk (dB)"] + 10


def test_an_unknown_name_is_refused_before_anything_runs(tmp_path):
    done = study("speech", "room", "--out", tmp_path / "new")
    assert done.returncode == 1
    assert "no experiment named 'room'" in done.stderr
    assert not (tmp_path / "new").exists()


def test_a_folder_that_is_a_file_is_refused_and_kept(tmp_path):
    (tmp_path / "notes").write_text("mine")
    done = study("speech", "--out", tmp_path / "notes")
    assert done.returncode == 1
    assert "Give another folder" in done.stderr
    assert (tmp_path / "notes").read_text() == "mine"


def test_the_list_names_every_experiment():
    assert [line.split()[0] for line in study("--list").stdout.splitlines()] == list(EXPERIMENTS)
