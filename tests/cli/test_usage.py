"""Help, and mistakes in the command line itself. Some pairs of typer and click get these wrong."""

import pytest
import typer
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


SHARED_FLAGS = {"--mic", "--ref", "--speaker", "--config", "--set", "--rate", "--block-ms", "--force", "--default"}


def test_the_live_flags_stay_as_promised():
    commands = typer.main.get_command(app).commands
    live, service = commands["live"], commands["service"].commands
    assert list(service) == ["install", "status", "remove"]
    assert {flag for option in service["install"].params for flag in option.opts} == SHARED_FLAGS
    own = {"--out-device", "--play", "--out", "--record", "--on-demand"}
    assert {flag for option in live.params for flag in option.opts} == SHARED_FLAGS | own
