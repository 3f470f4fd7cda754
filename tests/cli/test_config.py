import subprocess
import sys

import pytest

import aec
from aec.config import presets


def run(*arguments):
    return subprocess.run([sys.executable, "-m", "aec", "config", *arguments], capture_output=True, text=True)


def test_lists_every_preset():
    assert [line.split()[0] for line in run().stdout.splitlines()] == list(presets())


def test_prints_a_config_that_loads_back_the_same(tmp_path):
    (tmp_path / "saved.yaml").write_text(run("nsaf", "--set", "filter.threshold=1e-7").stdout)
    assert aec.load_config(tmp_path / "saved.yaml") == aec.load_config("nsaf", {"filter.threshold": 1e-7})


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "utf-8"])
def test_a_name_with_accents_loads_back_from_any_terminal(monkeypatch, tmp_path, encoding):
    monkeypatch.setenv("PYTHONIOENCODING", encoding)
    (tmp_path / "saved.yaml").write_text(run("--set", "live.mic=Café 話").stdout)
    assert aec.load_config(tmp_path / "saved.yaml").live.mic == "Café 話"


def test_a_bad_setting_gets_a_message_and_no_traceback():
    result = run("--set", "filter.stepsize=1")
    assert result.returncode == 1
    assert result.stderr == "Error: override: unknown setting filter.stepsize. Did you mean filter.step_size?\n"
