import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aec import AecError
from aec.native import targets

X86_64_V3 = {"POPCNT", "AVX", "F16C", "FMA3", "AVX2"}
X86_64_V4 = X86_64_V3 | {"AVX512F", "AVX512CD", "AVX512VL", "AVX512BW", "AVX512DQ"}


def choose(features, wanted="", platform="linux-x86_64"):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(targets, "_numpy_features", lambda: {name: name in features for name in X86_64_V4})
        patch.setattr(targets, "host", lambda: targets.PLATFORMS[platform])
        patch.setenv("AEC_CPU", wanted)
        return targets.choose_cpu().name


@settings(derandomize=True, database=None, deadline=None)
@given(st.sets(st.sampled_from(sorted(X86_64_V4)), max_size=2))
def test_takes_the_best_build_of_which_no_instruction_is_missing(missing):
    assert choose(X86_64_V4 - missing) == ("baseline" if missing & X86_64_V3 else "avx2" if missing else "avx512")


@pytest.mark.parametrize(("wanted", "chosen"), [("avx512", "avx512"), (" AVX2 ", "avx2"), ("baseline", "baseline")])
def test_a_build_can_be_forced(wanted, chosen):
    assert choose(X86_64_V4, wanted) == chosen


@pytest.mark.parametrize(
    ("features", "wanted", "platform", "message"),
    [
        (X86_64_V3, "avx512", "windows-x86_64", "does not support. .* set it to avx2 or baseline"),
        ((), "avx2", "linux-x86_64", "does not support. .* set it to baseline"),
        (X86_64_V4, "avx2", "macos-arm64", "does not support. .* set it to baseline"),
        (X86_64_V4, "sse", "linux-x86_64", "'sse', which names no build"),
    ],
)
def test_a_build_that_cannot_run_is_refused(features, wanted, platform, message):
    with pytest.raises(AecError, match=message):
        choose(features, wanted, platform)


@pytest.mark.linux
def test_numpy_reports_what_the_system_does():
    with open("/proc/cpuinfo") as info:
        flags = set(info.read().split())
    expected = ["avx512"] * ({"avx512vl", "avx512bw"} <= flags) + ["avx2"] * ({"avx2", "fma"} <= flags) + ["baseline"]
    assert [cpu.name for cpu in targets.usable_cpus()] == expected
