"""Other people's programs call these. A name may be added, but never changed or removed."""

import ast
import dataclasses
import inspect
import operator
import re
import subprocess
import sys
from pathlib import Path

import pytest

import aec
from tests.frameworks import need_frameworks

SIGNATURES = {
    "load_config": "(source='default', overrides=None)",
    "cancel": "(mic, ref, sample_rate, config='default', *, two_pass=False)",
    "EchoCanceller": "(sample_rate, config='default', ref_channels=1, room=None)",
    "EchoCanceller.process": "(self, mic, ref)",
    "EchoCanceller.reset": "(self)",
    "AgentCanceller": "(mic_rate, ref_rate=None, config='default', room=None, ref_channels=1, encoding='pcm16')",
    "AgentCanceller.queue": "(self, ref, rate=None)",
    "AgentCanceller.process": "(self, mic)",
    "AgentCanceller.interrupt": "(self)",
    "AgentCanceller.drop": "(self, seconds)",
    "AgentCanceller.pause": "(self)",
    "AgentCanceller.resume": "(self)",
    "AgentCanceller.skip": "(self, seconds)",
    "AgentCanceller.reset": "(self)",
    "MeetingCanceller": "(mic_rate, ref_rate=None, config='default', room=None, ref_channels=1)",
    "MeetingCanceller.add_mic": "(self, block, time=None)",
    "MeetingCanceller.add_ref": "(self, block, time=None)",
    "MeetingCanceller.read": "(self)",
    "MeetingCanceller.finish": "(self)",
    "Room.save": "(self, path)",
    "Room.load": "(path)",
}
PROPERTIES = {
    aec.EchoCanceller: {
        "config",
        "sample_rate",
        "latency_samples",
        "echo_path",
        "filter_rate",
        "stats",
        "room",
        "voice_probability",
    },
    aec.AgentCanceller: {"playback", "queued_seconds", "latency_samples", "stats", "room", "voice_probability"},
    aec.MeetingCanceller: {"stats", "room", "voice_probability"},
}
ROOT = Path(__file__).parents[1]
CODE = r"`+([^`]+)`+"  # In Markdown.


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([one.replace(annotation=one.empty) for one in parameters]))


def section(page, heading):
    return (ROOT / "docs" / page).read_text("utf-8").partition(f"\n## {heading}\n")[2].partition("\n## ")[0]


def code_in_table(text, title):
    """The code in the first column of the table that has this title."""
    rows = text.partition(f"\n| {title} |")[2].partition("\n\n")[0].splitlines()[2:]
    return {code for row in rows for code in re.findall(CODE, row.split("|")[1])}


def members(kind):
    """The public ones, as the manual writes them."""
    return {
        name if isinstance(member, property) else name + re.sub(r"self,? ?", "", signature(member))
        for name, member in vars(kind).items()
        if name[0] != "_"
    }


def test_names_stay_as_promised():
    assert aec.__all__ == [
        "AecError", "AecWarning", "AgentCanceller", "Config", "ConfigError", "EchoCanceller", "MeetingCanceller",
        "Room", "Stats", "cancel", "load_config",
    ]  # fmt: skip
    assert [field.name for field in dataclasses.fields(aec.Stats)] == [
        "erle_db", "delay_ms", "drift_ppm", "echo_found", "state", "problem",
    ]  # fmt: skip
    for kind, names in PROPERTIES.items():
        assert {name for name, member in vars(kind).items() if isinstance(member, property)} == names


def test_signatures_stay_as_promised():
    for name, expected in SIGNATURES.items():
        owner, _, method = name.partition(".")
        function = getattr(getattr(aec, owner), method) if method else getattr(aec, owner)
        assert signature(function) == expected


def test_the_adapters_stay_as_promised_and_are_in_the_manual():
    need_frameworks()
    from aec.integrations.livekit import AecProcessor
    from aec.integrations.pipecat import AecFilter

    adapters = {AecFilter: {"reference", "canceller", "room"}, AecProcessor: {"attach", "canceller", "room"}}
    manual = (ROOT / "docs/agents.md").read_text("utf-8")
    in_both = code_in_table(section("agents.md", "In both"), "Name")
    for adapter, names in adapters.items():
        assert signature(adapter) == "(config='default', room=None)"
        assert {name for name in vars(adapter) if name[0] != "_"} - set(dir(adapter.__base__)) == names
        example = re.search(rf"```python\n([^`]*import {adapter.__name__}[^`]*)```", manual)[1]
        assert in_both | set(re.findall(r"\.(\w+)", example)) >= names | {"config"}
    assert signature(AecProcessor.attach) == "(self, session)"


@pytest.mark.parametrize(
    ("kind", "heading"),
    [(aec.EchoCanceller, "Streams"), (aec.AgentCanceller, "Voice agents"), (aec.MeetingCanceller, "Meetings")],
)
def test_the_manual_lists_exactly_the_members_and_their_arguments(kind, heading):
    assert code_in_table(section("library.md", heading), "Member") == members(kind)


def test_the_manual_lists_exactly_the_fields_of_stats():
    fields = {field.name for field in dataclasses.fields(aec.Stats)}
    assert code_in_table(section("library.md", "Streams"), "`Stats` field") == fields


def test_the_manual_shows_every_name_as_code():
    manual = (ROOT / "docs/library.md").read_text("utf-8")
    assert set(aec.__all__) | {"save", "load"} <= set(re.findall(r"\w+", " ".join(re.findall(CODE, manual))))


def test_the_manuals_examples_call_only_what_exists_with_arguments_that_it_takes():
    pages = "".join(path.read_text("utf-8") for path in (ROOT / "README.md", ROOT / "docs/library.md"))
    nodes = [node for code in re.findall(r"```python\n(.*?)```", pages, re.S) for node in ast.walk(ast.parse(code))]
    calls = [node for node in nodes if isinstance(node, ast.Call) and ast.unparse(node.func).startswith("aec.")]
    for call in calls:
        function = operator.attrgetter(ast.unparse(call.func).removeprefix("aec."))(aec)
        inspect.signature(function).bind(*call.args, **{keyword.arg: keyword for keyword in call.keywords})
    assert {call.func.attr for call in calls} >= {"cancel", "EchoCanceller", "AgentCanceller", "load_config"}


def test_a_stream_loads_only_what_it_needs():
    aec.EchoCanceller(16000)
    code = "import sys, aec, numpy; aec.AgentCanceller(48000, 24000).process(numpy.zeros(480)); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True)
    others = "av numba llvmlite scipy soxr soundfile sounddevice matplotlib typer rich aec.offline aec.live aec.cli"
    assert not {*others.split(), "pipecat", "livekit"} & set(done.stdout.split())
    assert done.stderr == ""


def test_every_name_can_be_listed_and_imported():
    names = {}
    exec("from aec import *", names)
    assert set(aec.__all__) <= set(names) & set(dir(aec))
