import importlib.util
import os

import pytest


@pytest.fixture
def torch():
    """PyTorch is too large for the extra `test`. CI installs it on Linux."""
    if not importlib.util.find_spec("torch"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Needs: PyTorch, which the extra `training` installs")
    return importlib.import_module("torch")
