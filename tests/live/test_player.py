"""`--play` gives the whole file, whatever its header claims."""

import numpy as np
import pytest
import soundfile

from aec.live.player import TAIL_S, Player
from simulation.sources import far_speech

RATE, SECONDS = 16000, 12


def streamed_flac(path, sound):
    """An encoder that writes to a pipe leaves the length at zero."""
    soundfile.write(path, sound, RATE, format="FLAC")
    decoded, _ = soundfile.read(path)
    data = bytearray(path.read_bytes())
    data[21] &= 0xF0
    data[22:26] = bytes(4)
    path.write_bytes(data)
    return decoded


def variable_rate_mp3(path, sound):
    soundfile.write(path, sound, RATE, format="MP3", bitrate_mode="VARIABLE", compression_level=0.3)
    return soundfile.read(path)[0]  # In one piece, which the decoder gets right.


@pytest.mark.parametrize("write", [streamed_flac, variable_rate_mp3])
def test_plays_all_of_a_file_unbroken(write, tmp_path):
    sound = far_speech(SECONDS)
    decoded = write(tmp_path / "far", sound)
    player = Player(tmp_path / "far")
    ring, parts = player.start(RATE, 1), []
    while not player.finished:
        part, ring.consumed = ring.since(ring.consumed)
        parts.append(part[:, 0])
        player.fill()
    played = np.concatenate(parts)
    assert played.size == sound.size + round(2 * TAIL_S * RATE)
    np.testing.assert_allclose(played[: sound.size], decoded, atol=1e-6)
