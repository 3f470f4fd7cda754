"""The dashboard's keys, and a terminal or a process that ends without warning."""

import os
import select
import signal
import sys
import time

import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

import aec
from aec.live.ui.keys import KeyFilter, windows_keys
from aec.media.read.audio_file import AudioFile
from simulation.live_room import Listener, Room
from simulation.sound_server import wait_until
from tests.live.call import READY, SAFE, both_servers
from tests.live.command import Command

# Down, F2 and others, as xterm, rxvt and the Linux console send them, and Alt with a letter.
SEQUENCES = ["[B", "OB", "OQ", "[[B", "[1;5B", "[1;2Q", "O2Q", "[12~", "[b", "On", "[3$", "\x1b[B", "q", "b", "n"]
KEYS = st.sampled_from([*"bnqBQ[O ", *(f"\x1b{sequence}" for sequence in SEQUENCES)])


@settings(derandomize=True, max_examples=300)
@given(st.lists(KEYS), st.integers(1, 9))
def test_only_plain_keys_count_however_the_reads_are_cut(pressed, size):
    text, keys = "".join(pressed), KeyFilter()
    found = "".join(keys.feed(text[start : start + size]) for start in range(0, len(text), size))
    assert found == "".join(key for key in pressed if len(key) == 1)


def test_the_escape_key_alone_does_not_swallow_a_later_one():
    keys = KeyFilter()
    assert [keys.feed(text) for text in ("\x1b", "", "q")] == ["", "", "q"]


def test_on_windows_page_down_and_f8_are_not_q_and_b():
    waiting = list("\xe0Q\x00Bn")
    assert windows_keys(lambda: waiting, lambda: waiting.pop(0)) == "n"


class Terminal:
    def __init__(self, server, *arguments):
        self.master, slave = os.openpty()
        server.env["TERM"], self.text = "xterm", ""
        command = ["setsid", "--ctty", sys.executable, "-m", "aec", "live", *map(str, SAFE), *arguments]
        self.process = server.spawn(command, stdin=slave, stdout=slave, stderr=slave)
        os.close(slave)

    def expect(self, words):
        def shown():
            while select.select([self.master], [], [], 0)[0] and words not in self.text:
                self.text += os.read(self.master, 1 << 16).decode(errors="replace")
            return words in self.text

        wait_until(shown, lambda: f"'{words}' in {self.text[-2000:]}")

    def press(self, keys):
        os.write(self.master, keys.encode())


def test_n_switches_noise_removal_and_arrows_do_nothing(server):
    Room(server)
    terminal = Terminal(server, "--record", "call")
    terminal.expect("noise removal (off)")
    terminal.press("\x1b[B\x1bOQn")
    terminal.expect("noise removal (on)")
    assert "bypassed" not in terminal.text and "voice" in terminal.text
    terminal.text = ""
    terminal.press("nb")
    terminal.expect("bypassed")
    terminal.expect("noise.reduction_db = 0")
    terminal.press("q")
    terminal.expect("Stopped")
    assert terminal.process.wait(10) == 0
    assert aec.load_config(server.home / "call/config-1.yaml") == aec.load_config("denoise")


def test_a_closed_terminal_ends_the_run_in_good_order(server):
    before, terminal = server.snapshot(), Terminal(server, "--record", "call")
    terminal.expect("q: quit")
    Listener(server, "aec_mic").since(0, 1)
    os.close(terminal.master)
    assert terminal.process.wait(10) == 0
    lengths = {soundfile.info(server.home / f"call/{name}.wav").frames for name in ("mic", "ref", "out")}
    assert len(lengths) == 1 and lengths.pop() > 24000
    assert server.snapshot() == before


@both_servers
def test_a_killed_recording_lacks_at_most_its_last_second(server):
    Room(server)
    live = Command(server, "live", *SAFE, "--record", "call", "--out", "out.flac").expect(READY)
    start_s = time.monotonic()
    time.sleep(2.5)
    live.finish(signal.SIGKILL)
    least = (time.monotonic() - start_s - 1) * 48000
    for name in ("mic", "ref", "out"):
        assert len(soundfile.read(server.home / f"call/{name}.wav")[0]) > least
    assert AudioFile(server.home / "out.flac").frames > least
    assert Command(server, "process", "--mic", "call/mic.wav", "--ref", "call/ref.wav", "--out", "o.wav").finish() == 0
