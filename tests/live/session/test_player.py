"""`--play` gives the whole file, whatever its header claims."""

import numpy as np
import pytest
import soundfile

from aec.live.session.player import TAIL_S, Player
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
    soundfile.write(path, sound, RATE, format="MP3", bitrate_mode="VARIABLE", compression_level=0.9)
    return soundfile.read(path)[0]  # In one piece, which the decoder gets right.


def streamed_mp3(path, sound):
    """Without its length header, the encoder's delay and padding are played too."""
    variable_rate_mp3(path, sound)
    path.write_bytes(b"ID3\4\0\0\0\0\1\0" + bytes(128) + path.read_bytes().replace(b"Xing", bytes(4), 1))


def played_from(path):
    player = Player(path)
    ring, parts = player.start(RATE, 1), []
    while not player.finished:
        part, ring.consumed = ring.since(ring.consumed)
        parts.append(part[:, 0])
        player.fill()
    return np.concatenate(parts)[: -round(2 * TAIL_S * RATE)]


@pytest.mark.parametrize("write", [streamed_flac, variable_rate_mp3])
def test_plays_all_of_a_file_unbroken(write, tmp_path):
    decoded = write(tmp_path / "far", far_speech(SECONDS))
    np.testing.assert_allclose(played_from(tmp_path / "far"), decoded, atol=1e-6)


@pytest.mark.parametrize(("cut", "tag"), [(0, b""), (7, b""), (0, b"TAG" + bytes(125))], ids=["whole", "cut", "tagged"])
def test_plays_all_of_an_mp3_with_no_length_header(tmp_path, cut, tag):
    streamed_mp3(tmp_path / "far", far_speech(SECONDS))
    (tmp_path / "far").write_bytes((tmp_path / "far").read_bytes()[: -cut or None] + tag)
    assert SECONDS <= played_from(tmp_path / "far").size / RATE < SECONDS + 0.2
