import subprocess
import sys

import aec
from aec.config import presets


def run(*arguments):
    return subprocess.run([sys.executable, "-m", "aec", "config", *arguments], capture_output=True, text=True)


def test_lists_every_preset():
    assert [line.split()[0] for line in run().stdout.splitlines()] == list(presets())


def test_prints_a_config_that_loads_back_the_same(tmp_path):
    (tmp_path / "saved.yaml").write_text(run("nsaf", "--set", "filter.threshold=1e-7").stdout)
    assert aec.load_config(tmp_path / "saved.yaml") == aec.load_config("nsaf", {"filter.threshold": 1e-7})


def test_a_terminal_without_accents_is_no_error(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    assert "mic: Caf" in run("--set", "live.mic=Café").stdout


def test_a_bad_setting_gets_a_message_and_no_traceback():
    result = run("--set", "filter.stepsize=1")
    assert result.returncode == 1
    assert result.stderr == "Error: override: unknown setting filter.stepsize. Did you mean filter.step_size?\n"
