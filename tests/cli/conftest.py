import sys

import pytest

from aec.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `aec` in an empty folder, and gives its status and what it printed on each stream."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["aec", *words])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code or 0, *capsys.readouterr()

    return run
