import os

import pytest

from tests.live.servers import PACKAGES, SoundServer, is_installed


@pytest.fixture
def server(request):
    kind = getattr(request, "param", "pulseaudio")
    if not is_installed(kind):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"Needs: apt-get install {PACKAGES[kind]}")
    with SoundServer(kind) as running:
        yield running
