"""The `aec` command, as a client of a private sound server."""

import os
import signal
import subprocess
import sys

import pytest

from simulation.sound_server import wait_until


def lacks(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"Needs: {what}")


class Command:
    """`aec`, or other Python, with all that it prints kept in a file."""

    def __init__(self, server, *arguments, python=("-m", "aec"), through=()):
        self._log = server.home / f"log-{len(list(server.home.iterdir()))}"
        with self._log.open("w") as log:
            command = [*through, sys.executable, *python, *map(str, arguments)]
            self.process = server.spawn(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    @property
    def text(self):
        return self._log.read_text()

    def expect(self, words, times=1):
        def said():
            ended = self.process.poll() is not None
            found = self.text.count(words) >= times
            assert found or not ended, self.text
            return found

        wait_until(said, lambda: f"'{words}' in:\n{self.text}", 240 if "Running" not in self.text else 40)
        return self

    def finish(self, number=None):
        if number:
            self.process.send_signal(number)
        code = self.process.wait(240)
        assert "Traceback" not in self.text, self.text
        return code

    def stop(self):
        assert self.finish(signal.SIGINT) == 0, self.text
