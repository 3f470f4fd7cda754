import signal

import pytest

from aec.live.terminal import ENDING_SIGNALS


def pytest_collection_modifyitems(items):
    """The tests that compile take longest. When they start first, parallel workers end together."""
    items.sort(key=lambda item: item.path.parent.name != "native")


@pytest.fixture(scope="session", autouse=True)
def children_get_every_signal():
    """Under nohup or in the background, pytest starts with signals ignored, and its children would inherit that.

    A handler that does nothing keeps them harmless here, and is not inherited.
    """
    for number in ENDING_SIGNALS:
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)
