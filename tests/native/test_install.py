"""Wheels: what they hold, and how they run on each processor and when something is amiss."""

import os
import shutil
import zipfile

import numpy as np
import pytest
import soundfile

import aec
from aec.common.resources import data_folder
from aec.native.targets import PLATFORMS, host, usable_cpus
from simulation.signals import erle_db
from tests.native.installs import Install, build_wheel, copy_checkout
from tools.agreement import MOST_STEPS, steps_apart
from tools.wheels import C_LIBRARY, build_wheels, libraries_in, needed_libraries


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return build_wheel(tmp_path_factory.mktemp("wheel"), NUMBA_DISABLE_JIT="1")  # A user's setting must not reach it.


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


def test_where_linking_fails_the_install_succeeds_and_the_extra_runs_the_same_code(tmp_path, expected):
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken/ziglang.py").write_text("raise SystemExit('no such target')")
    install = Install(tmp_path, build_wheel(tmp_path, PYTHONPATH=str(tmp_path / "broken")))
    assert "default" in install.aec("config").stdout
    said = install.aec("demo", status=1).stderr
    assert "no such target" in said and "the extra `compiler`" in said

    install.add_the_extra_compiler()
    cache = {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    out, said = install.clean_the_sample(**cache)
    assert "Compiling" in said
    assert steps_apart(out, expected) <= MOST_STEPS
    again, said = install.clean_the_sample(**cache)
    assert said == ""
    np.testing.assert_array_equal(again, out)


def test_one_command_builds_every_platforms_wheel_on_its_c_library_alone(tmp_path):
    wheels = build_wheels(list(PLATFORMS.values()), tmp_path)
    assert sorted(wheel.stem.split("-", 2)[2] for wheel in wheels.values()) == [
        f"py3-none-{tag}"
        for tag in (
            "macosx_11_0_arm64",
            "macosx_11_0_x86_64",
            "manylinux_2_17_aarch64",
            "manylinux_2_17_x86_64",
            "win_amd64",
        )
    ]
    for platform, wheel in wheels.items():
        libraries = libraries_in(wheel)
        cpus = ["avx2", "avx512", "baseline"] if "x86_64" in platform.name else ["baseline"]
        assert sorted(name.split("-")[-2] for name in libraries) == cpus
        assert all(needed_libraries(content) == C_LIBRARY[platform.system] for content in libraries.values())
        assert wheel.stat().st_size < 5e6
        with zipfile.ZipFile(wheel) as archive:
            (metadata,) = (archive.read(name).decode() for name in archive.namelist() if name.endswith("/METADATA"))
        assert all("extra ==" in line for line in metadata.splitlines() if line.startswith("Requires-Dist: numba"))
