"""A checkout keeps its machine code in step with its source."""

import hashlib
import subprocess
import sys

import grimp
import pytest

from aec.native import loader, sources
from aec.native.targets import choose_cpu
from tests.native.installs import ROOT, RUN_SMALL_KERNELS, plain_environment, small_checkout


@pytest.fixture
def checkout(tmp_path):
    return small_checkout(tmp_path)


def python(folder, program=RUN_SMALL_KERNELS):
    environment = plain_environment(AEC_CPU=choose_cpu().name, NUMBA_DISABLE_JIT="1")  # The compiler must ignore that.
    return subprocess.run([sys.executable, "-c", program], cwd=folder, env=environment, capture_output=True, text=True)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_an_edited_kernel_is_rebuilt_once_for_this_processor_alone(checkout):
    assert python(checkout).stdout == "2.0\n"
    (stale,) = (checkout / "aec/native/lib").iterdir()
    edit(checkout / "aec/dsp/small.py", "GAIN = 2.0", "GAIN = 0.25")
    first = python(checkout)
    edit(checkout / "aec/canceller.py", "streaming", "block by block")
    second = python(checkout)
    assert first.stdout == second.stdout == "0.25\n", first.stderr
    assert "Compiling" in first.stderr and second.stderr == ""
    (library,) = stale.parent.iterdir()
    assert library != stale and f"-{choose_cpu().name}-" in library.name


def test_a_kernel_that_would_allocate_is_refused_with_its_line(checkout):
    edit(checkout / "aec/dsp/small.py", "GAIN * sample", "GAIN * np.zeros(4).size")
    done = python(checkout)
    assert "AecError: The kernels did not compile" in done.stderr
    assert "np.zeros(4)" in done.stderr


def test_a_typo_in_an_inner_kernel_is_reported_without_its_callers(checkout):
    edit(checkout / "aec/dsp/small.py", "GAIN * sample", "GIAN * sample")
    report = python(checkout).stderr.partition("AecError: The kernels did not compile")[2]
    assert "small.py, line 7, in scaled" in report and "'GIAN' is not defined" in report
    assert "return scaled(sample)" not in report


def test_source_that_is_edited_after_the_import_is_not_run_on_the_old_states(checkout):
    done = python(checkout, f"import aec.dsp.small; open('aec/dsp/small.py', 'a').write('#'); {RUN_SMALL_KERNELS}")
    assert "Start it again" in done.stderr


def test_the_fingerprint_covers_every_module_that_a_kernel_could_take_a_constant_from():
    graph = grimp.build_graph("aec", cache_dir=None)
    reached = set(sources.ENTRY_MODULES).union(*map(graph.find_upstream_modules, sources.ENTRY_MODULES))
    covered = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__") for path in sources.files()
    }
    assert reached - covered == {"aec.errors"}


@pytest.mark.parametrize(
    "damage", [lambda code: code[:-1], lambda code: code[:40] + b"?" + code[41:], lambda code: b""]
)
def test_a_damaged_object_in_the_cache_is_not_loaded(tmp_path, damage):
    path, code = tmp_path / "kernels.o", bytes(range(200))
    path.write_bytes(hashlib.sha256(code).digest() + code)
    assert loader._read_object(path) == code
    path.write_bytes(damage(path.read_bytes()))
    assert loader._read_object(path) is None
