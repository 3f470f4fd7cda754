"""An install on a system that has no wheels of the build tools."""

import json
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from build_tools import NO_BUILD_TOOLS
from tests.native.installs import Install, copy_checkout, plain_environment

pytestmark = pytest.mark.linux


@pytest.fixture
def clone(tmp_path):
    return copy_checkout(tmp_path / "clone")


@pytest.fixture
def musl(tmp_path):
    """The environment of a Linux that takes no manylinux wheel. A system says so with this module (PEP 600)."""
    (tmp_path / "system").mkdir()
    (tmp_path / "system/_manylinux.py").write_text("def manylinux_compatible(*_): return False")
    return {"PYTHONPATH": str(tmp_path / "system")}


def backend(clone, call, **changes):
    """Call the build backend as an installer does."""
    command = [sys.executable, "-c", f"import json, hatchling.build as backend; print(json.dumps(backend.{call}))"]
    done = subprocess.run(command, cwd=clone, env=plain_environment(**changes), stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def test_the_installer_is_asked_for_the_tools_here_but_not_there(clone, musl):
    here, there = (backend(clone, "get_requires_for_build_wheel()", **system) for system in ({}, musl))
    assert [Requirement(line).name for line in there] == ["msgspec", "numpy", "pyyaml"]
    assert [Requirement(line).name for line in here[3:]] == ["numba", "llvmlite", "ziglang"]


def test_numpy_is_not_fetched_before_numba_can_limit_it(clone, tmp_path):
    first = tomllib.loads((clone / "pyproject.toml").read_text("utf-8"))["build-system"]["requires"]
    assert [Requirement(line).name for line in first] == ["hatchling", "packaging"]
    (tmp_path / "numpy.py").write_text("raise ImportError")
    asked = backend(clone, "get_requires_for_build_wheel()", PYTHONPATH=str(tmp_path))
    assert {"numpy", "numba"} <= {Requirement(line).name for line in asked}


def test_the_install_goes_on_and_the_first_canceller_says_what_to_do(clone, musl, tmp_path):
    wheel = clone / backend(clone, "build_wheel('.')", **musl)
    assert "-none-any" not in wheel.name  # Or pip's cache would give it to the Python that the user tries next.
    install = Install(tmp_path, wheel)
    assert "default" in install.aec("config").stdout
    assert NO_BUILD_TOOLS in " ".join(install.aec("demo", status=1).stderr.split())


def test_an_editable_install_goes_on_without_the_tools_too(clone, musl, tmp_path):
    install = Install(tmp_path, clone / backend(clone, "build_editable('.')", **musl))
    (metadata,) = install.site.glob("subband_aec-*/METADATA")
    assert all("extra ==" in line for line in metadata.read_text().splitlines() if "Requires-Dist: numba" in line)
    assert NO_BUILD_TOOLS in " ".join(install.aec("demo", status=1).stderr.split())
