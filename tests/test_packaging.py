"""What the package asks an installer for, on each system, and that the README, CI and the metadata agree."""

import re
import tomllib
from pathlib import Path

import pytest
from packaging import tags
from packaging.requirements import Requirement

from build_tools import LINKER, NO_BUILD_TOOLS, RELEASES, tools_for

ROOT = Path(__file__).parents[1]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
EXTRAS = PYPROJECT["project"]["optional-dependencies"]


def glibc(minor, machine="x86_64"):
    return [f"manylinux_2_{older}_{machine}" for older in range(minor, 16, -1)] + [f"linux_{machine}"]


def macos(major, machine):
    return list(tags.mac_platforms((major, 0), machine))


@pytest.mark.parametrize(
    ("abi", "platforms", "numba"),
    [
        ("cp311", glibc(36), "0.68"),
        ("cp315", glibc(28, "aarch64"), "0.68"),
        ("cp314t", glibc(36), "0.68"),
        ("cp315", macos(14, "arm64"), "0.68"),
        ("cp312", ["win_amd64"], "0.68"),  # Also on an ARM64 machine, which is what markers would see.
        ("cp314", glibc(26), "0.67"),
        ("cp313", macos(13, "x86_64"), "0.62"),
        ("cp314", macos(13, "x86_64"), None),
        ("cp311", macos(11, "x86_64"), None),
        ("cp312", ["musllinux_1_2_x86_64", "linux_x86_64"], None),
        ("cp315", glibc(26), None),
        ("cp311", glibc(26, "aarch64"), None),
        ("cp316", glibc(36), None),
        ("cp313t", glibc(36), None),
        ("cp315t", glibc(36), None),
        ("cp313", ["win_arm64"], None),
        ("cp313", ["win32"], None),
        ("cp311", glibc(36, "armv7l"), None),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else None,
)
def test_the_tools_are_asked_for_only_in_releases_that_have_wheels(abi, platforms, numba):
    asked = tools_for(tags.cpython_tags((3, int(abi[3:5])), [abi], platforms))
    allowed = {one.name: one.specifier for one in map(Requirement, asked)}
    if numba:
        assert set(allowed) == {"numba", "llvmlite", "ziglang"}
        assert max(allowed["numba"].filter(f"0.{minor}" for minor in range(60, 80))) == numba
    else:
        assert asked == []


def test_the_extras_name_the_same_releases_as_the_build():
    assert {*RELEASES[0].requirements, LINKER} <= {*EXTRAS["compiler"], *EXTRAS["rebuild"]}


def test_the_tests_take_the_frameworks_that_users_get():
    assert {*EXTRAS["pipecat"], *EXTRAS["livekit"]} <= {line.partition(";")[0] for line in EXTRAS["test"]}


def test_every_dependency_is_capped_unless_it_is_numbered_by_date():
    needed = map(Requirement, PYPROJECT["project"]["dependencies"])
    assert [one.name for one in needed if not any(bound.operator == "<" for bound in one.specifier)] == ["pulsectl"]


def test_the_newest_python_that_the_readme_claims_can_build_and_is_in_ci():
    claim, newest = re.search(r"Python (3\.11 to (3\.\d+))", (ROOT / "README.md").read_text("utf-8")).groups()
    assert f"newest_python={newest}\n" in (ROOT / ".ci/run").read_text("utf-8")
    assert RELEASES[0].abis.split()[-1] == "cp" + newest.replace(".", "")
    assert claim in NO_BUILD_TOOLS
