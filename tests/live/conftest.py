import pytest

from simulation.sound_server import PACKAGES, SoundServer, is_installed
from tests.live.command import lacks


def pytest_collection_modifyitems(items):
    """A sound server runs on the wall clock, and a stall of the whole machine spoils a run. Such tests get three."""
    for item in items:
        if "server" in item.fixturenames:
            item.add_marker(pytest.mark.flaky(reruns=2))


@pytest.fixture
def server(request):
    kind = getattr(request, "param", "pulseaudio")
    if not is_installed(kind):
        lacks(f"apt-get install {PACKAGES[kind]}")
    with SoundServer(kind) as running:
        yield running
