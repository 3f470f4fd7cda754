"""The C library: called through ctypes beside Python's canceller, and from programs in C and C++."""

import ctypes
import os
import re
import select
import shlex
import subprocess
from ctypes import byref, c_char_p, c_double, c_int32, c_size_t, c_void_p
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aec.native.targets import choose_cpu, host, usable_cpus
from tests.bindings.tools import HERE, OWN_PRESET, PRESETS, RATES, VERSION, python_canceller, run, short_call
from tools.agreement import MOST_STEPS, steps_apart
from tools.libraries import C_LIBRARY, needed_libraries

pytestmark = pytest.mark.linux
STRICT = ("-pedantic", "-Wall", "-Wextra", "-Werror")
OK, UNKNOWN_PRESET, UNSUPPORTED_RATE, UNSUPPORTED_CHANNELS, UNSUPPORTED_CPU = 0, -2, -3, -4, -5


class Stats(ctypes.Structure):
    _fields_ = [(name, c_double) for name in ("erle_db", "delay_ms", "drift_ppm")]
    _fields_ += [("echo_found", c_int32), ("state", c_int32)]


class Canceller:
    def __init__(self, c, preset="default", rate=16000, channels=1):
        self.c, self.handle = c, c_void_p(1)
        self.status = c.aec_create(preset.encode(), rate, channels, byref(self.handle))

    def __del__(self):
        self.c.aec_destroy(self.handle)

    def process(self, mic, ref):
        function, out = self.c.aec_process_int16 if mic.dtype == np.int16 else self.c.aec_process, np.empty_like(mic)
        assert function(self.handle, mic.ctypes, ref.ctypes, out.ctypes, c_size_t(len(mic))) == OK
        return out

    def report(self):
        """As Python's `stats`, `voice_probability` and `latency_samples`."""
        stats, problem = Stats(), self.c.aec_problem(self.handle)
        assert self.c.aec_get_stats(self.handle, byref(stats), c_size_t(ctypes.sizeof(stats))) == OK
        *figures, state = (getattr(stats, name) for name, _ in Stats._fields_)
        probability = self.c.aec_voice_probability(self.handle)
        words = ("idle", "searching", "cancelling")[state], problem and problem.decode()
        return *figures, *words, None if probability == -1 else probability, self.c.aec_latency_samples(self.handle)


def report_of(canceller):
    return *astuple(canceller.stats), canceller.voice_probability, canceller.latency_samples


@pytest.fixture(scope="module")
def c(c_sdk):
    library = ctypes.CDLL(str(c_sdk / "lib/libsubband_aec.so"))
    for name in ("problem", "preset_name", "cpu_name", "status_message", "version"):
        getattr(library, f"aec_{name}").restype = c_char_p
    library.aec_voice_probability.restype = c_double
    return library


def compiled(c_sdk, source, program, *pkg_config_options):
    environment = os.environ | {"PKG_CONFIG_PATH": str(c_sdk / "lib/pkgconfig")}
    flags = run("pkg-config", "--cflags", "--libs", *pkg_config_options, f"subband_aec = {VERSION}", env=environment)
    linking = "-static" if pkg_config_options else f"-Wl,-rpath,{c_sdk / 'lib'}"
    run("cc", "-std=c99", *STRICT, "-g", "-pthread", source, *shlex.split(flags.decode()), linking, "-o", program)
    return program


@pytest.fixture(scope="module")
def example(c_sdk, tmp_path_factory):
    return compiled(c_sdk, c_sdk / "clean_stream.c", tmp_path_factory.mktemp("example") / "clean_stream", "--static")


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("preset", [*PRESETS, OWN_PRESET], ids=[*PRESETS, "own"])
def test_equals_python_bit_for_bit(c, preset, rate, channels):
    ours, python = Canceller(c, preset, rate, channels), python_canceller(preset, rate, channels)
    sounds = short_call(rate, channels)
    assert ours.report() == report_of(python)
    assert ours.process(*sounds).tobytes() == python.process(*sounds).tobytes()
    assert ours.report() == report_of(python)
    assert python.stats.state == "cancelling"


@settings(max_examples=25, derandomize=True, database=None, deadline=None)
@given(st.lists(st.integers(0, 3 * 44100), max_size=30), st.sampled_from([np.float32, np.int16]), st.integers(1, 2))
def test_takes_blocks_of_any_size(c, cuts, sample_type, channels):
    ours, python = Canceller(c, "default", 44100, channels), python_canceller("default", 44100, channels)
    for blocks in zip(*(np.split(x, sorted(cuts)) for x in short_call(44100, channels, sample_type)), strict=True):
        assert ours.process(*blocks).tobytes() == python.process(*blocks).tobytes()
        assert ours.report() == report_of(python)


def test_an_overload_clips_and_bad_floats_are_silence(c):
    square = np.resize(np.repeat([32767, -32768], 40), 8000).astype(np.int16)
    broken = np.resize(np.float32([0.1, np.nan, -0.1, np.inf, 1e38]), 8000)
    for mic in (square, broken):
        out = Canceller(c, "linear").process(mic, np.zeros_like(mic))
        assert out.tobytes() == python_canceller("linear").process(mic, np.zeros_like(mic)).tobytes()
        assert np.isfinite(out).all() and np.abs(out.astype(float)).max() >= 32767


@pytest.mark.parametrize(
    ("preset", "delay_ms", "setting"),
    [("default", -150, "hold_mic_ms to 170."), ("linear", 1300, "that to 1500."), (OWN_PRESET, 600, "delay.max_ms")],
    ids=["late", "far", "own"],
)
def test_says_what_python_says_of_a_problem(c, preset, delay_ms, setting):
    ours, python = Canceller(c, preset), python_canceller(preset)
    for canceller in (ours, python):
        canceller.process(*short_call(seconds=7, delay_ms=delay_ms))
    assert ours.report() == report_of(python)
    assert setting in python.stats.problem


def test_after_a_reset_it_is_as_new(c):
    used, new = Canceller(c, "denoise", 48000), Canceller(c, "denoise", 48000)
    used.process(*short_call(48000, delay_ms=200))
    assert c.aec_reset(used.handle) == OK
    assert used.report() == new.report()
    assert used.process(*short_call(48000)).tobytes() == new.process(*short_call(48000)).tobytes()


def test_the_statistics_fit_a_caller_from_an_earlier_or_a_later_release(c):
    canceller = Canceller(c)
    canceller.process(*short_call())
    for size, expected in ((16, [*canceller.report()[:2], 7, 7, 7, 7]), (40, [0, 7])):
        words = np.full(6, 7.0)
        assert c.aec_get_stats(canceller.handle, words.ctypes, c_size_t(size)) == OK
        assert words.tolist()[-len(expected) :] == expected


@pytest.mark.parametrize(
    ("arguments", "status", "remedy"),
    [
        (("nsaf", 16000, 1), UNKNOWN_PRESET, ", ".join(PRESETS)),
        (("", 16000, 1), UNKNOWN_PRESET, "--config"),
        (("default", 22050, 1), UNSUPPORTED_RATE, ", ".join(map(str, RATES[:-1])) + f" or {RATES[-1]} Hz"),
        (("default", -16000, 1), UNSUPPORTED_RATE, "Resample"),
        (("linear", 48000, 0), UNSUPPORTED_CHANNELS, "1 or 2"),
        (("linear", 48000, 3), UNSUPPORTED_CHANNELS, "1 or 2"),
    ],
)
def test_a_wrong_argument_gets_a_status_and_no_canceller(c, arguments, status, remedy):
    refused = Canceller(c, *arguments)
    assert (refused.status, refused.handle.value) == (status, None)
    assert remedy in c.aec_status_message(status).decode()


def test_names_its_release_and_its_presets(c):
    assert c.aec_version().decode() == VERSION
    assert [c.aec_preset_name(c_size_t(i)) for i in range(6)] == [*map(str.encode, [*PRESETS, OWN_PRESET]), None, None]


def test_takes_the_build_that_python_takes_and_any_other_on_request(c, monkeypatch):
    chosen = Canceller(c)
    assert c.aec_cpu_name(chosen.handle).decode() == choose_cpu().name
    expected = chosen.process(*short_call())
    for cpu in usable_cpus():
        monkeypatch.setenv("AEC_CPU", f" {cpu.name.upper()} ")
        forced = Canceller(c)
        assert c.aec_cpu_name(forced.handle).decode() == cpu.name
        assert steps_apart(forced.process(*short_call()), expected) <= MOST_STEPS
    monkeypatch.setenv("AEC_CPU", "baseline2")
    assert Canceller(c).status == UNSUPPORTED_CPU


@pytest.mark.skipif(host().name != "linux-x86_64", reason="Only x86-64 has several builds.")
@pytest.mark.parametrize(("processor", "has_avx2"), [("core2duo", False), ("IvyBridge", False), ("Haswell", True)])
def test_runs_on_an_older_processor(example, processor, has_avx2):
    command, sound = (
        ["qemu-x86_64-static", "-cpu", processor, example, "16000"],
        np.column_stack(short_call(16000, 1, np.int16))[:2000],
    )
    assert len(run(*command, input=sound.tobytes(), env={"PATH": os.environ["PATH"]})) == 2 * len(sound)
    forced = subprocess.run(command, input=b"", env=os.environ | {"AEC_CPU": "avx2"}, capture_output=True)
    assert (b"AEC_CPU" not in forced.stderr) == (forced.returncode == 0) == has_avx2


def symbols(*arguments):
    return {line.split("@")[0] for line in run("nm", "-j", *arguments).decode().split() if not line.endswith(":")}


def test_is_small_and_shows_only_its_own_names(c_sdk):
    shared, static = c_sdk / "lib/libsubband_aec.so", c_sdk / "lib/libsubband_aec.a"
    header = re.sub(r"/\*.*?\*/", "", (c_sdk / "include/subband_aec.h").read_text(), flags=re.DOTALL)
    assert symbols("-D", "--defined-only", shared) == set(re.findall(r"(aec_\w+)\(", header))
    assert all(name.startswith("aec_") for name in symbols("-g", "--defined-only", static))
    assert needed_libraries(shared.read_bytes()) == C_LIBRARY["linux"]
    assert max(shared.stat().st_size, static.stat().st_size) < 5e6


def test_has_no_variable_and_can_reach_no_lock_or_file(c_sdk):
    sections = re.findall(r"^(\.\S+) +(\d+)", run("size", "-A", c_sdk / "lib/libsubband_aec.a").decode(), re.MULTILINE)
    filled = {name for name, size in sections if int(size)}
    assert ".text" in filled and not [name for name in filled if re.match(r"\.t?(bss|data(?!\.rel\.ro))", name)]
    called = symbols("-D", "--undefined-only", c_sdk / "lib/libsubband_aec.so")
    pure = re.compile(r"mem(cpy|move|set)|strcmp|(acos|atan2|ceil|cos|exp2?|floor|log(10|2)?|pow|rint|sin|trunc)f?")
    assert {name for name in called if not pure.fullmatch(name)} == {"malloc", "free", "getenv"}


def test_under_valgrind_it_stays_in_bounds_and_allocates_only_when_made(c_sdk, tmp_path):
    program = compiled(c_sdk, HERE / "every_call.c", tmp_path / "every_call")
    sound = np.column_stack(short_call(16000, 1, np.int16)).tobytes()
    checks = ["--error-exitcode=1", "--leak-check=full", "--errors-for-leak-kinds=all", "--trace-malloc=yes"]
    baseline = os.environ | {"AEC_CPU": "baseline"}  # Valgrind is very slow at fused multiplications.
    log = run("valgrind", *checks, program, input=sound, env=baseline, stderr=subprocess.STDOUT).decode()
    assert re.findall(r"processing\n(.*?)processed\n", log, re.DOTALL) == [""] * 3


@pytest.mark.parametrize("target", ["shared", "static"])
def test_cancellers_on_threads_of_a_cpp_program_that_cmake_builds(c_sdk, tmp_path, target):
    found = [
        f"-DCMAKE_PREFIX_PATH={c_sdk}",
        f"-DLIBRARY=subband_aec::{target}",
        f"-DCMAKE_CXX_FLAGS={' '.join(STRICT)}",
    ]
    run("cmake", "-S", HERE / "cpp", "-B", tmp_path, *found)
    run("cmake", "--build", tmp_path)
    outputs = run(tmp_path / "threads", input=np.concatenate(short_call()).tobytes())
    assert outputs == 4 * python_canceller().process(*short_call()).tobytes()


def test_the_example_answers_each_block_as_it_comes(example):
    mic, ref = (sound[:-7] for sound in short_call(48000, 1, np.int16))
    stream = np.column_stack([mic, ref]).tobytes()
    with subprocess.Popen(
        [example, "48000", "denoise"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
    ) as one:
        one.stdin.write(stream[:641])
        assert select.select([one.stdout], [], [], 30)[0]
        first, rest = one.stdout.read(320), one.communicate(stream[641:])[0]
    assert one.returncode == 0
    assert first + rest == python_canceller("denoise", 48000).process(mic, ref).tobytes()


def test_the_example_explains_a_wrong_rate_and_a_full_disk(example):
    refused = subprocess.run([example, "22050"], input=b"", capture_output=True)
    assert refused.returncode == 2 and b"Resample" in refused.stderr
    with open("/dev/full", "wb") as full:
        failed = subprocess.run([example, "16000"], input=bytes(4000), stdout=full, stderr=subprocess.PIPE)
    assert failed.returncode == 1 and b"No space" in failed.stderr
