import os
import sys

import pytest

from aec.cli import main
from aec.offline.call import Call
from tests.cli.pairs import save_pair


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


@pytest.fixture
def run(command):
    """`command`, with a pair to clean and the usual umask."""
    save_pair("in/a")
    usual = os.umask(0o022)
    yield command
    os.umask(usual)


@pytest.fixture
def meanwhile(monkeypatch):
    """Has something happen once the last block is written."""

    def arrange(event):
        def clean(*arguments):
            outcome = usual(*arguments)
            event()
            return outcome

        usual = Call.clean
        monkeypatch.setattr(Call, "clean", clean)

    return arrange
