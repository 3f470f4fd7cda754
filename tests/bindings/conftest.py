import json
import subprocess

import pytest

from aec.native.targets import host
from tests.bindings.tools import OWN_PRESET, OWN_SETTINGS, need, run, sdk_command


def build(platform, folder):
    """With settings of the user's own, saved as Windows' Notepad does, into a folder that has a file of theirs."""
    (folder / f"{OWN_PRESET}.yaml").write_text(OWN_SETTINGS, "utf-8-sig", newline="\r\n")
    (folder / "sdk" / platform).mkdir(parents=True)
    (folder / "sdk" / platform / "notes.txt").write_text("mine")
    done = sdk_command(folder, platform, "--out", "sdk", "--config", f"{OWN_PRESET}.yaml")
    assert done.returncode == 0, done.stderr
    assert (folder / "sdk" / platform / "notes.txt").read_text() == "mine"
    assert [path.name for path in (folder / "sdk").iterdir()] == [platform]
    return folder / "sdk" / platform


@pytest.fixture(scope="session")
def c_sdk(tmp_path_factory):
    return build(host().name, tmp_path_factory.mktemp("c"))


@pytest.fixture(scope="session")
def web_sdk(tmp_path_factory):
    need("npm")
    return build("web", tmp_path_factory.mktemp("web"))


@pytest.fixture(scope="session")
def npm_project(web_sdk, tmp_path_factory):
    """A new project, with the package installed from its packed file."""
    project = tmp_path_factory.mktemp("project")
    (project / "package.json").write_text(json.dumps({"type": "module"}))
    (packed,) = web_sdk.glob("*.tgz")
    run("npm", "install", "--offline", "--no-audit", packed, cwd=project, stderr=subprocess.STDOUT)
    return project
