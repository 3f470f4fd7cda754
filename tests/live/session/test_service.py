"""`aec service`. systemd checks and parses the unit, but a script stands in for its user manager."""

import os
import shlex
import shutil
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from aec import AecError
from aec.cli import app
from aec.live.session import service
from simulation.live_room import Listener
from simulation.sound_server import wait_until
from tests.live.call import both_servers
from tests.live.command import Command, lacks

pytestmark = pytest.mark.linux


@pytest.fixture
def home(tmp_path, monkeypatch):
    if not shutil.which("systemd-analyze"):
        lacks("apt-get install systemd")
    (tmp_path / "systemctl").write_text('#!/bin/sh\necho "$*" >> "$HOME/asked"\necho running\n')
    (tmp_path / "systemctl").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    for name in ("HOME", "XDG_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    for name in ("XDG_CONFIG_HOME", "DBUS_SESSION_BUS_ADDRESS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run(*words):
    return CliRunner().invoke(app, ["service", *words], catch_exceptions=False).output


def verify(unit, **environment):
    command = ["systemd-analyze", "--user", "verify", unit]
    return subprocess.run(command, capture_output=True, text=True, check=True, env=os.environ | environment)


def test_install_status_and_remove(home):
    assert "not installed" in run("status")
    (home / "room.yaml").write_text("extends: denoise\n")
    run("install", "--default", "--config", "room.yaml", "--mic", "USB Audio")
    assert verify(service.unit_path()).stderr == ""
    assert (
        subprocess.check_output(["/usr/bin/systemctl", "--user", "--root=/", "is-enabled", service.NAME])
        == b"enabled\n"
    )
    assert f'live --on-demand "--mic=USB Audio" --config={home}/room.yaml --default' in run("status")
    assert "running" in run("status")
    run("remove")
    assert not [path for path in (home / ".config").rglob("*") if not path.is_dir()]
    verbs = [line.split()[1] for line in (home / "asked").read_text().splitlines()]
    assert verbs == ["daemon-reload", "restart", "show", "show", "stop", "daemon-reload"]


@pytest.mark.parametrize("name", ['50% "off" \\ ; $HOME', "Bob's é\nExecStart=/bin/false"])
def test_systemd_reads_back_any_name(home, name):
    run("install", "--mic", name)
    dump = verify(service.unit_path(), SYSTEMD_LOG_LEVEL="debug").stdout
    (line,) = (line.partition("Command Line: ")[2] for line in dump.splitlines() if "Command Line: " in line)
    parsed = line.partition('"--mic=')[2][:-1].replace("\\$", "$").encode().decode("unicode_escape")
    assert parsed.encode("latin-1").decode() == name.replace("$", "$$")  # It halves these as it starts the program.


def test_with_no_user_manager_it_is_installed_and_says_that_it_does_not_run(home):
    (home / "systemctl").unlink()
    assert "not running yet" in run("install")
    assert "unknown" in run("status") and "Removed" in run("remove")


def test_a_bad_setting_leaves_the_installed_unit_as_it_was(home):
    run("install")
    before = service.unit_path().read_text()
    with pytest.raises(AecError, match="Did you mean"):
        run("install", "--set", "filter.stepsize=1")
    assert service.unit_path().read_text() == before


@pytest.mark.parametrize("verb", ["install", "status", "remove"])
def test_other_systems_are_told_that_it_is_for_linux(home, monkeypatch, verb):
    monkeypatch.setattr(sys, "platform", "darwin")
    with pytest.raises(AecError, match="is for Linux"):
        run(verb)


@both_servers
def test_the_units_command_serves_an_app_and_stops_cleanly(server, home):
    run("install", "--default", "--block-ms", "20")
    program, *arguments = shlex.split(service.installed_command())
    assert program == sys.executable
    before, live = server.snapshot(), Command(server, python=arguments).expect("is the default microphone")
    wait_until(lambda: server.default("source") == "aec_mic", "aec_mic to be the default")
    assert "Running" not in live.text
    Listener(server, None).since(0, 0.5)
    live.expect("Running")
    assert live.finish(15) == 0
    wait_until(lambda: server.snapshot() == before, "the server to be as it was", 5)


def test_a_unit_that_the_user_wrote_is_neither_replaced_nor_deleted(home):
    run("install")
    run("install", "--default")
    service.unit_path().write_text(own := "[Service]\n")
    with pytest.raises(AecError, match="is in the way.*Move or delete it"):
        run("install")
    assert "is kept" in run("remove")
    assert (service.unit_path().read_text(), service.is_enabled()) == (own, False)
