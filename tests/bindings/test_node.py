"""The npm package in Node, as installed from its packed file."""

import json
import re
import shutil
from dataclasses import astuple
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.bindings.tools import HERE, OWN_PRESET, PRESETS, RATES, VERSION, python_canceller, run, short_call
from tools.agreement import MOST_STEPS, STEP, steps_apart

pytestmark = pytest.mark.linux


def node(project, script):
    source = f'import {{ EchoCanceller, EchoCancellerNode }} from "subband-aec";\n{script}'
    return run("node", "--input-type=module", input=source.encode(), cwd=project).decode().strip()


def assert_like_python(project, calls, block):
    """Each call is the preset, the rate, the number of channels, and the two sounds."""
    jobs = []
    for name, (preset, rate, channels, (mic, ref)) in enumerate(calls):
        mic.tofile(project / f"{name}.mic"), ref.tofile(project / f"{name}.ref")
        options = {"preset": preset, "sampleRate": rate, "refChannels": channels}
        jobs.append({"name": name, "options": options, "isFloat": mic.dtype == np.float32, "block": block})
    reports = run("node", shutil.copy(HERE / "clean.js", project), input=json.dumps(jobs).encode(), cwd=project)
    for name, ((*made_with, (mic, ref)), report) in enumerate(zip(calls, reports.splitlines(), strict=True)):
        python, scale = python_canceller(*made_with), STEP if mic.dtype == np.int16 else 1.0
        expected = [python.process(mic[i : i + block], ref[i : i + block]) for i in range(0, len(mic), block)]
        out = np.fromfile(project / f"{name}.out", mic.dtype)
        assert steps_apart(scale * out, scale * np.concatenate(expected)) <= MOST_STEPS, made_with
        said = [*astuple(python.stats), python.voice_probability, python.latency_samples]
        assert json.loads(report) == pytest.approx(said, abs=0.02), made_with


@pytest.mark.parametrize("preset", [*PRESETS, OWN_PRESET], ids=[*PRESETS, "own"])
def test_is_within_a_16_bit_step_of_python(npm_project, preset):
    calls = [(preset, rate, channels, short_call(rate, channels)) for rate, channels in product(RATES, (1, 2))]
    assert_like_python(npm_project, calls, block=480)


@settings(max_examples=5, derandomize=True, database=None, deadline=None)
@given(st.integers(30, 60000))
def test_takes_blocks_of_any_size_and_either_type(npm_project, block):
    calls = [("default", 16000, 2, short_call(16000, 2, sample_type)) for sample_type in (np.float32, np.int16)]
    assert_like_python(npm_project, calls, block)


def test_says_what_python_says_of_a_problem(npm_project):
    assert_like_python(npm_project, [("default", 16000, 1, short_call(seconds=7, delay_ms=-150))], block=7 * 16000)


def test_cleans_in_place_and_is_as_new_after_a_reset(npm_project):
    script = """
    const [one, other] = await Promise.all([1, 2].map(() => EchoCanceller.create({ sampleRate: 16000 })));
    const ref = Float32Array.from({ length: 20000 }, (_, i) => 0.1 * Math.sin(1e-4 * i * i));
    const mic = ref.map((_, i) => 0.5 * (ref[i - 300] ?? 0));
    const kept = mic.slice();
    const first = one.process(mic, ref);
    const states = [one.stats.state, other.stats.state];
    one.reset();
    const isKept = kept.every((sample, i) => sample === mic[i]);
    console.log(...states, one.stats.state, isKept, one.process(mic, ref, mic) === mic, `${first}` === `${mic}`);
    """
    assert node(npm_project, script) == "cancelling idle idle true true true"


MISTAKES = {
    "EchoCanceller.create()": "TypeError: sampleRate is undefined",
    "EchoCanceller.create(16000)": "TypeError: Give the options by name",
    "EchoCanceller.create({ sampleRate: '16000' })": 'TypeError: sampleRate is "16000"',
    "EchoCanceller.create({ sampleRate: 2 ** 32 + 16000 })": "TypeError: sampleRate is",
    "EchoCanceller.create({ sampleRate: 22050 })": "RangeError: .* sampleRate 22050 .* Resample",
    "EchoCanceller.create({ sampleRate: 16000, refChannels: 6 })": "RangeError: .* 1 or 2",
    "EchoCanceller.create({ sampleRate: 16000, preset: 'best' })": "RangeError: .*best.* default, denoise, linear",
    "EchoCanceller.create({ sampleRate: 16000, config: 'linear' })": "TypeError: There is no option config",
    "new EchoCanceller({ sampleRate: 16000 })": "TypeError: .*await EchoCanceller.create",
    "EchoCancellerNode.create()": "TypeError: Give an AudioContext",
    "canceller.process()": "TypeError: mic is undefined",
    "canceller.process(Buffer.alloc(4), Buffer.alloc(4))": "TypeError: mic is Buffer.* new Int16Array",
    "canceller.process([0, 0], [0, 0])": "TypeError: mic is Array",
    "canceller.process(floats, new Int16Array(2))": "TypeError: ref is Int16Array",
    "canceller.process(floats, new Float32Array(4))": "RangeError: ref has 4 samples, but must have 2.* refChannels",
    "canceller.process(floats, floats, new Float32Array(1))": "RangeError: out has 1 samples",
}


def test_each_mistake_gets_an_error_with_its_remedy(npm_project):
    script = "const canceller = await EchoCanceller.create({ sampleRate: 16000 }), floats = new Float32Array(2);\n"
    script += "".join(f"try {{ await {one} }} catch (error) {{ console.log(`${{error}}`) }}\n" for one in MISTAKES)
    for said, expected in zip(node(npm_project, script).splitlines(), MISTAKES.values(), strict=True):
        assert re.match(expected, said)


def test_the_types_declare_every_public_member_and_no_other(npm_project):
    types = (npm_project / "node_modules/subband-aec/index.d.ts").read_text()
    for name, prototype in (("EchoCanceller", "EchoCanceller.prototype.__proto__"), ("EchoCancellerNode", None)):
        body = re.search(rf"export class {name} .*?\n}}", types, re.DOTALL)[0]
        listed = f"console.log(...Object.getOwnPropertyNames({prototype or f'{name}.prototype'}))"
        assert set(re.findall(r"^  (?:readonly |private )?(\w+)[(:]", body, re.M)) == {
            *node(npm_project, listed).split()
        }


def test_is_small_and_stands_alone(web_sdk, npm_project):
    assert (web_sdk / f"subband-aec-{VERSION}.tgz").stat().st_size < 1.5e6
    assert [path.name for path in (npm_project / "node_modules").glob("[!.]*")] == ["subband-aec"]
    assert not re.search("^import ", (npm_project / "node_modules/subband-aec/worklet.js").read_text(), re.MULTILINE)
