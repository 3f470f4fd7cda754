"""`python -m tools.sdk` on bad input. The other tests here use what it builds."""

import pytest

from aec.native.targets import host
from tests.bindings.tools import sdk_command

pytestmark = pytest.mark.linux


@pytest.mark.parametrize(
    ("files", "arguments", "words"),
    [
        ({}, ["amiga"], "Choose from linux-x86_64"),
        ({}, ["--config", "absent.yaml"], "absent.yaml"),
        ({"a.yaml": "filter:\n  stepsize: 0.3"}, ["--config", "a.yaml"], "a.yaml, line 2"),
        ({"a.yaml": "filter:\n  taps: 12000"}, ["--config", "a.yaml"], "a must suit every rate from 8000 Hz"),
        ({"linear.yaml": "filter:\n  tail_ms: 99"}, ["--config", "./linear.yaml"], "Rename the file"),
        ({"a.yaml": "filter:\n  tail_ms: 99", "a.yml": ""}, ["--config", "a.yaml", "--config", "a.yml"], "Rename"),
        ({"mine": "notes"}, ["--out", "mine"], "Check that --out is a folder"),
        ({}, ["web"], "needs npm"),
    ],
    ids=["platform", "absent", "key", "rate", "preset's name", "one name", "out", "npm"],
)
def test_bad_input_is_explained_and_nothing_is_written(tmp_path, files, arguments, words):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    done = sdk_command(tmp_path, host().name, *arguments, PATH="")
    assert done.returncode and words in done.stderr and "Traceback" not in done.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files
