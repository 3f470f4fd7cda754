"""A short pair of recordings in the folder `in`, and the words that name it."""

from pathlib import Path

from tests.offline.recordings import RATE, call, save

PAIR = ("--mic", "in/a_mic.wav", "--ref", "in/a_ref.wav")
FOLDER = ("process", "in", "--out", "out")


def save_pair(stem):
    Path(stem).parent.mkdir(parents=True, exist_ok=True)
    for role, samples in zip(("mic", "ref"), call(), strict=True):
        save(f"{stem}_{role}.wav", samples[: 2 * RATE])
