import codecs
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import aec
from aec.config import all_settings, flatten, presets, to_yaml
from aec.dsp.multiband.algorithms import ALGORITHMS

ROOT = Path(__file__).parents[2]
ROOM = "extends: linear\nfilter:\n  step_size: 0.3  # µ\n  threshold: 7e-6\n"


def load(tmp_path, content, name="room.yaml"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return aec.load_config(tmp_path / name)


def test_there_is_a_preset_for_each_algorithm_with_the_papers_settings_and_no_other_stage():
    assert set(presets()) == {*ALGORITHMS, "linear", "default", "denoise"}
    assert set(all_settings()["filter.algorithm"].words) == set(ALGORITHMS)
    for name in ALGORITHMS:
        config = aec.load_config(name)
        f = config.filter
        assert (f.algorithm, f.step_size, f.zeta) == (name, 0.5, -0.5)
        assert f.threshold == (4e-6 if "qnsaf" in name else 5e-6)
        assert f.threshold_floor == (0.001 if name == "a-l1-qnsaf" else 0)
        stages = config.delay.search, config.drift.enabled, config.step_control.enabled, config.late_tail.enabled
        assert not any([*stages, config.highpass.cutoff_hz, config.uses_network])


@pytest.mark.parametrize(
    "content",
    [
        ROOM,
        ROOM.replace("\n", "\r\n"),
        codecs.BOM_UTF8 + ROOM.encode(),
        ROOM.encode("utf-16"),
        codecs.BOM_UTF16_BE + ROOM.encode("utf-16-be"),
        ROOM.upper(),
        "version: 1\nextends: linear\ndelay:\nfilter.step-size: '0.3'\nfilter: {threshold: 0.000007}",
    ],
)
def test_reads_yaml_as_people_save_it(tmp_path, content):
    assert load(tmp_path, content) == aec.load_config("linear", {"filter.step_size": 0.3, "filter.threshold": 7e-6})


@pytest.mark.parametrize("content", ["", "\n", "# Nothing yet.\n", "---\n", "filter: &a {<<: *a}", codecs.BOM_UTF8])
def test_an_empty_file_is_the_default(tmp_path, content):
    assert load(tmp_path, content) == aec.load_config()


def test_extends_finds_a_file_beside_the_child(tmp_path):
    load(tmp_path, ROOM, "base.yaml")
    config = load(tmp_path, "extends: base.yaml\nsuppressor:\n  strength: off\nlive:\n  mic: 0123\n")
    assert (config.filter.step_size, config.suppressor.amount, config.live.mic) == (0.3, 0, "0123")


@pytest.mark.parametrize("version", ["1", "1.0", "'1'", "1.00"])
def test_version_1_may_be_spelled_as_any_number(tmp_path, version):
    assert load(tmp_path, f"version: {version}\n") == aec.load_config()


@pytest.mark.parametrize(
    ("merge", "enabled"), [("*off", False), ("[*off, {enabled: on}]", False), ("*off\n  enabled: on", True)]
)
def test_merge_keys_merge(tmp_path, merge, enabled):
    content = f"drift: &off {{enabled: false}}\nlate_tail:\n  <<: {merge}\n"
    config = load(tmp_path, content)
    assert (config.drift.enabled, config.late_tail.enabled) == (False, enabled)


def test_merges_that_double_at_every_step_do_not_grow(tmp_path):
    steps = ", ".join(f"&a{n} {{<<: [*a{n - 1}, *a{n - 1}]}}" for n in range(1, 200))
    assert not load(tmp_path, f"drift:\n  <<: [&a0 {{enabled: false}}, {steps}]").drift.enabled


def test_a_device_name_may_hold_a_colon(tmp_path):
    assert load(tmp_path, "live:\n  mic:\n    hw:1,0\n").live.mic == "hw:1,0"


def test_a_character_that_json_wrote_as_two_escapes_is_one(tmp_path):
    assert load(tmp_path, json.dumps({"live": {"mic": "USB 🎤"}})).live.mic == "USB 🎤"


@pytest.mark.parametrize("bad", ["\udcff", "\ud800", "a\0"], ids=ascii)
def test_what_is_not_text_is_refused_as_a_name_or_a_value_in_a_message_that_prints(bad):
    changes = [{"live.mic": bad}, {"filter.zeta": bad}, {bad: 1}]
    for arguments in [(bad,), ("~" + bad,), *(("default", overrides) for overrides in changes)]:
        with pytest.raises(aec.ConfigError, match="not valid text|no preset or file") as caught:
            aec.load_config(*arguments)
        assert str(caught.value).isprintable()


def test_the_tail_that_is_set_last_counts():
    by_taps = aec.load_config("nsaf", {"filter.taps": np.int64(300)})
    assert aec.EchoCanceller(16000, by_taps).echo_path.size == 300
    assert aec.EchoCanceller(16000, aec.load_config(by_taps, {"filter.tail_ms": 10})).echo_path.size == 160


LAUGHS = "a0: &a0 {x: 1}\n" + "".join(
    f"a{n}: &a{n} {{{', '.join(f'k{k}: *a{n - 1}' for k in range(9))}}}\n" for n in range(1, 12)
)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\nfilter:\n  stepsize: 1", r"line 3: unknown setting filter.stepsize. Did you mean filter.step_size\?"),
        ("tail_ms: 100", r"line 1: .*Did you mean filter.tail_ms\?"),
        ("filter: nsaf", "line 1: filter is a section"),
        ("filter:\n  step_size: 2.5", "line 2: .*above 0 and below 2"),
        ("filter:\n  step_size: .nan", "line 2: .*above 0 and below 2"),
        ("filter:\n  step_size: true", "line 2: .*must be a number"),
        ("filter:\n  step_size:", "line 2: .*is empty"),
        ("filter:\n  step_size: [1]", "line 2: .*is a list"),
        ("filter:\n  step_size: 0,3", "line 2: .*decimal point, as in 0.3"),
        ("filter:\n  tail_ms: 1001", "line 2: .*at most 1000"),
        ("filter:\n  taps: 65537", "line 2: .*to 65536"),
        ("filter:\n  subbands: 4.5", "line 2: .*whole number"),
        ("filter:\n  algorithm: pnsfa", r"line 2: .*Did you mean pnsaf\?"),
        ("filter:\n  taps: 64\n  tail_ms: 8", "line 2: .*both set"),
        ("filter:\n\tstep_size: 1", "line 2: a tab"),
        ("filter:\n  zeta: 0\n  Zeta: 0", "line 3: filter.zeta is repeated; it first stands on line 2"),
        ("filter: {zeta: 0}\nfilter: {rho: 1}", "line 2: filter is repeated"),
        ("filter: {zeta: 0\n", "not valid YAML"),
        *[
            (f"live:\n  {entry}", "line 2: a backslash .* single quotes")
            for escape in (r"\U99999999", r"\U00110000", r"\ud800", r"\udfa4\ud83c", r"\0")
            for entry in (f'mic: "{escape}"', f'"{escape}": 1')
        ],
        pytest.param("%YAML 1." + "1" * 5000 + "\n---", "line 1: .*out of range", id="long directive"),
        ("extends:\u00a0linear\nfilter:\n  zeta: 0", "line 1: a no-break space"),
        ("- 1", "expected settings"),
        ("live:\n  mic: é!".encode("cp1252"), "line 2: .*Save the file as UTF-8"),
        *[(ROOM.encode(name), "Save the file as UTF-8") for name in ("utf-16-le", "utf-16-be", "utf-32")],
        ("filter:\n\tstep_size: 1".encode("utf-16"), "line 2: a tab"),
        ("filter:\n  zeta: !!python/name:os.getcwd ''", "has the tag"),
        ("extends: lineer", r"line 1: .*Did you mean linear\?"),
        ("extends: room.yaml", "loop"),
        ("version: 2", "line 1: there is no format 2. Write version: 1"),
        ("version: one", "Write version: 1"),
        ("filter:\n  tail_ms:400", "line 2: put a space after the colon, as in 'tail_ms: 400'"),
        ("filter:\n  tail_ms:400\n  zeta: 0", "line 2: put a space"),
        ("filter:\n  zeta: 0\n  tail_ms:400\n  rho: 1", "line 3: put a space"),
        ("filter: {tail_ms:400}", "line 1: put a space"),
        ("# A room\nextends:linear", "line 2: put a space"),
        ("filter:\n  taps: 1,024", "line 2: .*Write 1024, with nothing between thousands.$"),
        ("filter:\n  taps: 1.024", "line 2: .*Write 1024,"),
        ("delay:\n  fixed_ms: 1,000", "line 2: .*Write 1000, .*or 1.000 with a decimal point"),
        ("filter:\n  step_size: 1,024", "line 2: .*decimal point, as in 1.024"),
        ("filter:\n  <<: 3", "line 2: << merges"),
        pytest.param("filter: " + "[" * 140_000 + "]" * 140_000, "nested too deeply", id="deeper"),
        pytest.param("filter: [" + "1," * 400_000 + "]", "too long", id="long"),
        ("a: &a {b: *a}", "aliases"),
        pytest.param(LAUGHS, "aliases", id="multiplying aliases"),
        pytest.param("[" * 5000, "nested too deeply", id="deep"),
        pytest.param("#" * 1_000_001, "larger than 1 MB", id="large"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_line_and_remedy(tmp_path, content, message):
    with pytest.raises(aec.ConfigError, match=f"room.yaml.*{message}"):
        load(tmp_path, content)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    key=st.sampled_from(sorted(all_settings())),
    value=st.none() | st.booleans() | st.integers() | st.floats() | st.floats(0, 1) | st.text(max_size=8),
)
def test_any_override_is_refused_or_survives_a_round_trip(tmp_path_factory, key, value):
    try:
        config = aec.load_config("default", {key: value})
    except aec.ConfigError as error:
        assert key in str(error)
    else:
        for changes_only in (False, True):
            assert load(tmp_path_factory.getbasetemp(), to_yaml(config, changes_only=changes_only)) == config


PIECES = [*"\"'\\:-[]{},#&*!|>%?~ \n", "\\U", "\\u", "\\x", "d800", "9999", "00", "%YAML ", "%TAG ", "!!int ", "<<: "]


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(
    start=st.sampled_from(["", "live.mic: ", 'live.mic: "', 'filter.zeta: "', 'extends: "~none']),
    pieces=st.lists(st.sampled_from(PIECES), max_size=6),
)
def test_any_yaml_is_refused_or_survives_a_round_trip(tmp_path_factory, start, pieces):
    folder = tmp_path_factory.getbasetemp()
    try:
        config = load(folder, start + "".join(pieces) + '"' * start.count('"'))
    except aec.ConfigError as error:
        assert b"room.yaml" in str(error).encode()
    else:
        assert load(folder, to_yaml(config)) == config


def test_a_file_in_format_1_still_opens_whole():
    path = Path(__file__).with_name("format-1.yaml")
    values = flatten(aec.load_config(path))
    for line in path.read_text().splitlines()[2:]:
        key, _, text = line.partition(": ")
        assert str(values[key]).lower() == text.lower()


def test_the_reference_page_is_true_to_the_code():
    defaults = flatten(aec.load_config())
    rows = [line for line in (ROOT / "docs/settings.md").read_text("utf-8").splitlines() if line.startswith("| `")]
    expected = [
        f"| `{key}` | {str(defaults[key]).lower().replace('none', 'null')} | {setting.allowed.replace(' |', ',')} "
        f"| {setting.description} |"
        for key, setting in all_settings().items()
    ]
    assert [row for row in rows if "." in row.split("`")[1]] == expected
