"""Wheels: what they hold, and how they run on each processor and when something is amiss."""

import os
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import soundfile

import aec
from aec.common.resources import data_folder
from aec.native.targets import PLATFORMS, host, usable_cpus
from simulation.signals import erle_db
from tests.native.installs import ROOT, RUN_SMALL_KERNELS, Install, build_wheel, copy_checkout, small_checkout
from tools.agreement import MOST_STEPS, steps_apart
from tools.libraries import C_LIBRARY, needed_libraries
from tools.wheels import libraries_in


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """CI has built one already, on the newest Python."""
    built = os.environ.get("AEC_TEST_WHEEL")
    return Path(built) if built else build_wheel(ROOT, tmp_path_factory.mktemp("wheel"))


@pytest.fixture
def install(tmp_path, wheel):
    return Install(tmp_path, wheel)


@pytest.fixture(scope="module")
def expected():
    mic, ref = (soundfile.read(data_folder("samples") / name, dtype="float32")[0] for name in ("mic.wav", "ref.wav"))
    return aec.EchoCanceller(16000).process(mic, ref)


def test_the_commands_run_without_a_compiler_or_a_home_and_write_nothing_into_the_install(install):
    installed = sorted((install.site / "aec").rglob("*"))
    install.run(install.scripts / "python", "-c", "import importlib.util as u; assert not u.find_spec('llvmlite')")
    assert install.aec("demo").stderr.strip() == ""
    install.aec("process", "--mic", "aec-demo/before.wav", "--ref", "aec-demo/ref.wav", "--out", "out.wav")
    paths = install.folder / "aec-demo/before.wav", install.folder / "out.wav"
    assert erle_db(*(soundfile.read(path, start=2 * 16000, stop=9 * 16000)[0] for path in paths)) > 30
    assert sorted((install.site / "aec").rglob("*")) == installed


def test_every_build_that_this_machine_can_run_agrees_on_the_sample_call(install, expected):
    for cpu in usable_cpus():
        assert steps_apart(install.clean_the_sample(AEC_CPU=cpu.name)[0], expected) <= MOST_STEPS
        (library,) = install.libraries.glob(f"*-{cpu.name}-*")
        library.unlink()
        assert "installed without machine code" in install.aec("demo", status=1, AEC_CPU=cpu.name).stderr


def test_every_build_that_this_machine_can_run_finds_the_same_stable_step_sizes(install):
    program = (
        "from aec.study.identification import step_size; from aec.study.results import Effort\n"
        "print(*(row['largest stable μ'] for row in step_size(Effort(1, 0, True)).figures.values()))"
    )
    for cpu in usable_cpus():
        said = install.run(install.scripts / "python", "-c", program, AEC_CPU=cpu.name).stdout
        assert said == "1.6 1.0 0.5 1.8 1.3 1.0 1.8 1.6 1.3 1.95 1.95 1.8\n", cpu.name


@pytest.mark.skipif(host().name != "linux-x86_64", reason="It emulates an older x86-64 processor.")
@pytest.mark.linux
def test_a_processor_without_avx512_takes_avx2_and_refuses_to_be_forced(install):
    if not shutil.which("qemu-x86_64-static"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Needs: apt-get install qemu-user-static")
    haswell = ("qemu-x86_64-static", "-cpu", "Haswell")
    next(install.libraries.glob("*-baseline-*")).unlink()
    assert install.clean_the_sample(1, haswell)[0].any()
    refused = install.run(*haswell, install.scripts / "python", "-m", "aec", "demo", status=1, AEC_CPU="avx512")
    assert "does not support. Unset it, or set it to avx2 or baseline." in refused.stderr


@pytest.mark.parametrize("kept", [0, 0.0001, 0.5])
def test_a_damaged_library_names_the_extra(install, kept):
    for library in install.libraries.iterdir():
        os.truncate(library, int(kept * library.stat().st_size))
    said = install.aec("demo", status=1).stderr
    assert "cannot load" in said and "the extra `compiler`" in said


def test_a_library_is_not_run_once_its_source_has_changed(install):
    with (install.site / "aec/dsp/common/ring.py").open("a") as source:
        source.write("\n")
    assert "has changed since" in install.aec("demo", status=1).stderr


def test_python_in_the_clone_that_was_installed_runs_until_the_clone_is_edited(install, expected):
    copy_checkout(install.folder)
    assert steps_apart(install.clean_the_sample()[0], expected) <= MOST_STEPS
    with (install.folder / "aec/dsp/common/ring.py").open("a") as source:
        source.write("\n")
    said = " ".join(install.run(install.scripts / "python", "-m", "aec", "demo", status=1).stderr.split())
    assert "imported the clone" in said and "pip install -e ." in said


def test_a_bundle_of_bytecode_without_source_runs(install, expected):
    install.run(install.scripts / "python", "-m", "compileall", "-q", "-b", install.site / "aec")
    for source in list((install.site / "aec").rglob("*.py")):
        source.unlink()
    assert steps_apart(install.clean_the_sample()[0], expected) <= MOST_STEPS


def test_where_linking_fails_the_install_succeeds_and_names_the_cause_and_the_extra(tmp_path):
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken/ziglang.py").write_text("raise SystemExit('no such target')")
    clone = small_checkout(tmp_path / "clone")
    install = Install(tmp_path, build_wheel(clone, tmp_path, PYTHONPATH=str(tmp_path / "broken")))
    program = f"try: {RUN_SMALL_KERNELS}\nexcept ValueError as error: print(error)"
    said = install.run(install.scripts / "python", "-c", program).stdout
    assert "no such target" in said and "the extra `compiler`" in said


def test_without_a_library_the_extra_runs_the_same_code(install, tmp_path, expected):
    shutil.rmtree(install.libraries)
    assert "default" in install.aec("config").stdout
    install.add_the_extra_compiler()
    cache = {"HOME": str(tmp_path)} | dict.fromkeys(
        ("XDG_CACHE_HOME", "WIN_PD_OVERRIDE_LOCAL_APPDATA"), str(tmp_path / "cache")
    )
    out, said = install.clean_the_sample(**cache)
    assert "Compiling" in said
    assert steps_apart(out, expected) <= MOST_STEPS
    again, said = install.clean_the_sample(**cache)
    assert said == ""
    np.testing.assert_array_equal(again, out)


def test_each_platform_has_its_wheel_tag_and_its_builds():
    x86_64, arm64 = ["avx2", "avx512", "baseline"], ["baseline"]
    assert {platform.wheel_tag: sorted(cpu.name for cpu in platform.cpus) for platform in PLATFORMS.values()} == {
        "macosx_11_0_arm64": arm64,
        "macosx_11_0_x86_64": x86_64,
        "manylinux_2_17_aarch64": arm64,
        "manylinux_2_17_x86_64": x86_64,
        "win_amd64": x86_64,
    }


def test_the_wheel_has_every_build_and_needs_only_the_c_library(wheel):
    """`python -m tools.wheels` checks the other platforms' wheels, before a release."""
    libraries = libraries_in(wheel)
    assert wheel.stem.endswith(f"py3-none-{host().wheel_tag}") and wheel.stat().st_size < 5e6
    assert sorted(name.split("-")[-2] for name in libraries) == sorted(cpu.name for cpu in host().cpus)
    assert all(needed_libraries(content) == C_LIBRARY[host().system] for content in libraries.values())
    with zipfile.ZipFile(wheel) as archive:
        (metadata,) = (archive.read(name).decode() for name in archive.namelist() if name.endswith("/METADATA"))
    assert all("extra ==" in line for line in metadata.splitlines() if line.startswith("Requires-Dist: numba"))
