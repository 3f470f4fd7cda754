import pytest

from simulation.sound_server import PACKAGES, SoundServer, is_installed
from tests.live.command import lacks


@pytest.fixture
def server(request):
    kind = getattr(request, "param", "pulseaudio")
    if not is_installed(kind):
        lacks(f"apt-get install {PACKAGES[kind]}")
    with SoundServer(kind) as running:
        yield running
