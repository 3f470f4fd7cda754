import signal

import numpy as np
import pytest

from aec.live.ui.terminal import ENDING_SIGNALS
from simulation.random_calls.draw import CORPUS_RATE
from simulation.rooms import laptop_room
from simulation.sound_server import PACKAGES, SoundServer, is_installed
from simulation.sources import chords, far_speech, near_speech
from tests.live.command import lacks

pytest_plugins = ["tests.systems", "tests.wall_clock"]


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


@pytest.fixture(scope="session")
def corpus():
    """What random calls are drawn from."""
    music = [chords(np.random.default_rng(0), 3, CORPUS_RATE)]
    return {
        "speech": np.split(20 * far_speech(8, CORPUS_RATE), 4) + np.split(20 * near_speech(6, CORPUS_RATE), 3),
        "music": music,
        "noise": music,
        "rooms": [laptop_room(np.random.default_rng(0), CORPUS_RATE)],
    }


@pytest.fixture
def server(request):
    kind = getattr(request, "param", "pulseaudio")
    if not is_installed(kind):
        lacks(f"apt-get install {PACKAGES[kind]}")
    with SoundServer(kind) as running:
        yield running
