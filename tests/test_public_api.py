"""Other people's programs call these. A name may be added, but never changed or removed."""

import dataclasses
import inspect
import subprocess
import sys
from pathlib import Path

import aec
from tests.frameworks import need_frameworks

SIGNATURES = {
    "load_config": "(source='default', overrides=None)",
    "cancel": "(mic, ref, sample_rate, config='default', *, two_pass=False)",
    "EchoCanceller": "(sample_rate, config='default', ref_channels=1, room=None)",
    "EchoCanceller.process": "(self, mic, ref)",
    "EchoCanceller.reset": "(self)",
    "AgentCanceller": "(mic_rate, ref_rate=None, config='default', room=None, ref_channels=1)",
    "AgentCanceller.queue": "(self, ref, rate=None)",
    "AgentCanceller.process": "(self, mic)",
    "AgentCanceller.interrupt": "(self)",
    "AgentCanceller.drop": "(self, seconds)",
    "AgentCanceller.pause": "(self)",
    "AgentCanceller.resume": "(self)",
    "AgentCanceller.skip": "(self, seconds)",
    "AgentCanceller.reset": "(self)",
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
}
ROOT = Path(__file__).parents[1]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([one.replace(annotation=one.empty) for one in parameters]))


def test_names_stay_as_promised():
    assert aec.__all__ == [
        "AecError", "AecWarning", "AgentCanceller", "Config", "ConfigError", "EchoCanceller", "Room", "Stats",
        "cancel", "load_config",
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
    manual = (ROOT / "docs" / "agents.md").read_text("utf-8")
    for adapter, names in adapters.items():
        assert signature(adapter) == "(config='default', room=None)"
        assert {name for name in vars(adapter) if name[0] != "_"} - set(dir(adapter.__base__)) == names
        assert [name for name in (adapter.__name__, *names) if name not in manual] == []
    assert signature(AecProcessor.attach) == "(self, session)"


def test_the_manual_covers_every_name():
    manual = (ROOT / "docs" / "library.md").read_text("utf-8")
    names = {*aec.__all__, *(name.rpartition(".")[2] for name in SIGNATURES)}.union(*PROPERTIES.values())
    assert [name for name in names if name not in manual] == []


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
