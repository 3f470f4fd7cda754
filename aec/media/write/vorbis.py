"""Finds the Vorbis quality that gives a bit rate. libsndfile offers only qualities, whose rates depend on the sound."""

import io

import numpy as np
import soundfile

LEVELS = (0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.0)  # From libsndfile's default to its finest.
EXCERPTS, EXCERPT_S = 30, 1.0
BIT_RATE_MARGIN_RATIO = 1.1  # Allows for what the excerpts miss.
WRITE_FRAMES = 8192  # The Vorbis encoder overflows its stack on long writes.


def level_for(sound: soundfile.SoundFile, bit_rate: float) -> float:
    """The coarsest level that reaches `bit_rate` on excerpts from all along the sound, or else the finest."""
    size = round(EXCERPT_S * sound.samplerate)
    excerpts = []
    for start in range(0, sound.frames, max(size, sound.frames // EXCERPTS)):
        sound.seek(start)
        excerpts.append(sound.read(size, "float32", always_2d=True))
    samples = np.concatenate(excerpts)
    wanted = BIT_RATE_MARGIN_RATIO * bit_rate / 8 * len(samples) / sound.samplerate
    for level in LEVELS:
        if _size(samples, sound.samplerate, level) - _size(samples[:1], sound.samplerate, level) >= wanted:
            break
    return level


def _size(samples: np.ndarray, rate: int, level: float) -> int:
    with soundfile.SoundFile(
        data := io.BytesIO(), "w", rate, samples.shape[1], "VORBIS", None, "OGG", True, level
    ) as file:
        for start in range(0, len(samples), WRITE_FRAMES):
            file.write(samples[start : start + WRITE_FRAMES])
    return len(data.getvalue())
