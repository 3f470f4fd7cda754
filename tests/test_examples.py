"""Runs the examples as scripts. A simulated room takes the place of the sound device."""

import runpy
import sys
import threading
import time
import types
from pathlib import Path

import numpy as np
import pytest
import soundfile

from simulation.sources import far_speech, near_speech
from tests.offline.recordings import call, late_erle_db, save

EXAMPLES = Path(__file__).parents[1] / "examples"
VOICE_S = 7


class Room:
    """The part of sounddevice.Stream that the examples use. The echo comes after 50 ms, and a voice later."""

    def __init__(self, rate, block=0, callback=None, **_):
        self.block, self.callback, self.open = block, callback, True
        self.air = np.zeros(rate // 20, np.float32)
        self.voice = np.pad(2 * near_speech(1, rate), (VOICE_S * rate, 600 * rate))

    def write(self, played):
        self.air = np.append(self.air, 0.5 * played[:, 0])

    def read(self, count):
        heard = self.air[:count] + self.voice[:count]
        self.air, self.voice = self.air[count:], self.voice[count:]
        return heard[:, None], False

    def run(self):
        speaker = np.zeros((self.block, 1), np.float32)
        while self.open:
            self.callback(self.read(self.block)[0], speaker, self.block, None, None)
            self.write(speaker)
            time.sleep(0.002)

    def __enter__(self):
        self.thread = threading.Thread(target=self.run if self.callback else None)
        self.thread.start()
        return self

    def __exit__(self, *_):
        self.open = False
        self.thread.join()


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "sounddevice", types.SimpleNamespace(Stream=Room))

    def run(script, *inputs):
        monkeypatch.setattr(sys, "argv", [script, *inputs, "out.wav"])
        runpy.run_path(str(EXAMPLES / script), run_name="__main__")
        return soundfile.read("out.wav")[0]

    return run


def test_the_file_example_removes_the_echo(run):
    mic, ref = call()
    assert late_erle_db(mic, run("clean_file.py", save("mic.wav", mic), save("ref.wav", ref, 48000))) > 20


def test_the_stream_example_removes_the_echo(run):
    ref = call()[1]
    assert late_erle_db(0.5 * ref, run("stream.py", save("ref.wav", ref))) > 20


def test_the_agent_is_interrupted_by_a_voice_and_not_by_itself(run, capsys):
    heard = run("voice_agent.py", save("reply.wav", far_speech(4), 24000))
    unsaid_s = float(capsys.readouterr().out.split()[2])
    assert 0 < unsaid_s < 3.2
    assert heard[VOICE_S * 48000 :][:48000].std() > 0.05
