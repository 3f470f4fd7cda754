"""Help, and mistakes in the command line itself. Some pairs of typer and click get these wrong."""

import pytest
from typer.testing import CliRunner

from aec.cli import app

COMMANDS = ["demo", "process", "live", "check", "devices", "compare", "config", "study", "service"]


def test_with_no_command_it_lists_them_all():
    printed = CliRunner().invoke(app, []).output
    assert all(name in printed for name in COMMANDS)
    assert "Error" not in printed


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(name):
    result = CliRunner().invoke(app, [name, "--help"])
    assert result.exit_code == 0 and "Usage" in result.output


@pytest.mark.parametrize("words", [["process", "--mic", "a.wav", "--ref", "b.wav"], ["compare"]])
def test_a_missing_option_is_asked_for(words):
    result = CliRunner().invoke(app, words)
    assert result.exit_code == 2 and "Missing option" in result.output
