"""Help, and mistakes in the command line itself. Some pairs of typer and click get these wrong."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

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
@pytest.mark.parametrize("flag", ["--help", "-h"])
def test_every_command_has_help(name, flag):
    result = CliRunner().invoke(app, [name, flag])
    assert result.exit_code == 0 and "Usage" in result.output


def test_it_tells_its_version():
    version = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]["version"]
    assert CliRunner().invoke(app, ["--version"]).output == f"subband-aec {version}\n"


@pytest.mark.parametrize(("line", "offered"), [("aec pro", "process"), ("aec process --mic-t", "--mic-track")])
@pytest.mark.posix
def test_a_shell_completes_commands_and_flags(line, offered):
    script = f"""
        source <(aec --show-completion)
        COMP_WORDS=({line}); COMP_CWORD={line.count(" ")}
        _aec_completion aec; echo "${{COMPREPLY[@]}}"
    """
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(["bash", "-c", script], env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.stdout.split() == [offered]


@pytest.mark.parametrize("words", [["compare", "--ref", "b.wav"], ["compare"]])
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


def test_the_flags_for_files_stay_as_promised():
    commands = typer.main.get_command(app).commands
    shared = {f"--{role}{part}" for role in ("mic", "ref") for part in ("", "-channel", "-track", "-raw")}
    shared |= {"--out", "--set", "--offset", "--two-pass", "--align", "--json"}
    for name, own in (
        ("process", {"--config", "--report", "--jobs", "--resume"}),
        ("compare", {"--plot", "--no-plot", "--save"}),
    ):
        assert {flag for option in commands[name].params for flag in option.opts if flag[0] == "-"} == shared | own
