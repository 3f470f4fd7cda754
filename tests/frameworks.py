"""The agent frameworks, which the extra `test` leaves out on a Python that they do not support."""

import importlib.util
import os

import pytest


def need_frameworks():
    if not all(map(importlib.util.find_spec, ("livekit", "pipecat"))):
        reason = "Needs: Pipecat and LiveKit, which the extra `test` installs up to Python 3.14"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason, allow_module_level=True)
