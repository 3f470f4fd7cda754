"""A call through `aec live`, on a private sound server."""

import pytest

from simulation.live_room import Listener, Room, play
from simulation.signals import erle_db
from simulation.sound_server import RATE, wait_until
from simulation.sources import far_speech
from tests.live.command import Command

both_servers = pytest.mark.parametrize("server", ["pulseaudio", "pipewire"], indirect=True)
SAFE = ("--block-ms", 20)  # Enough for a machine that is running other tests.
READY = "Choose aec_mic"


class Call:
    def __init__(self, server, *arguments, raw="air.monitor", room=None):
        self.server, self.room = server, room or Room(server)
        self.live = Command(server, "live", *SAFE, *arguments).expect(READY)
        self.raw, self.app = Listener(server, raw), Listener(server, "aec_mic")

    def far_end_talks(self, speaker="speaker"):
        return play(self.server, far_speech(120, RATE), speaker)

    def hear(self, seconds):
        marks = self.raw.mark(), self.app.mark()
        return self.raw.since(marks[0], seconds), self.app.since(marks[1], seconds)

    def expect_cancelling(self, decibels=30):
        """The echo is there, and the app hears the room's noise rather than a dead stream."""
        seen = []

        def cancelled():
            mic, out = self.hear(1.5)
            seen.append(round(erle_db(mic, out), 1))
            return mic.std() > 0.005 and out.any() and seen[-1] >= decibels

        wait_until(cancelled, lambda: f"{decibels} dB, but saw {seen}\n{self.live.text}", 30)
