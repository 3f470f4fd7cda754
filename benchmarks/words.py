"""What a voice agent cares about: the words that Whisper hears when someone talks over the far end.

Each call has a far end that talks throughout and two known near-end sentences: one from the first
second, before the room is learned, and one late. The sides share no word that is counted.
"""

import re
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import transformers

from benchmarks import recordings, stress, systems
from samples.make import RATE, speak
from simulation.signals import gain
from simulation.sources import LEVEL

MODEL = "openai/whisper-base"
FAR_VOICE = "en/en_US/ljspeech/medium/en_US-ljspeech-medium"
NEAR_VOICES = ("en/en_US/john/medium/en_US-john-medium", "en/en_GB/cori/high/en_GB-cori-high")
FAR_TEXT = (
    "Our kitchen offers roasted chicken, garlic potatoes, fresh salmon with lemon butter, mushroom soup, "
    "and warm apple pie. Every dish arrives beside crusty bread, green salad, olives and sharp cheese. "
    "Children enjoy pancakes covered in honey, while their parents usually prefer strong coffee, dark chocolate, "
    "sweet oranges or cold milk. Dinner guests receive complimentary dessert during winter."
)
NEAR_TEXTS = (
    "Please cancel my train ticket and book a flight on Friday morning.",
    "I forgot the password for my bank account, so send me a new letter.",
    "Could you tell me which road leads from the station to the hospital?",
    "My brother left his blue jacket inside the taxi late last night.",
    "Turn off the bedroom lights and lock the front door before we leave.",
    "We need someone who can repair a broken window by tomorrow afternoon.",
)
SCENES = ("steady", "loud-echo", "overdrive", "device-gate", "noisy")
NOISE_DB = -5  # In the last of those, which is otherwise `steady`.
STARTS_S, SPAN_S = (1, 16), 6

spoken = cache(speak)


def score(system: str, root: Path | None, seeds: list[int]) -> dict[str, dict[str, float]]:
    """Return {measure: {scene: value}}, over both sentences of every seed's call."""
    found: dict[str, dict[str, float]] = {"near_words_percent": {}, "far_words_a_call": {}}
    far_words = set(words_in(FAR_TEXT)) - set(words_in(" ".join(NEAR_TEXTS)))
    noises = list(recordings.noises(root, RATE).values())
    for name in SCENES:
        right = said = leaked = 0
        for seed in seeds:
            texts = [NEAR_TEXTS[(2 * seed + turn) % len(NEAR_TEXTS)] for turn in range(2)]
            mic, ref = _render(stress.SCENES["steady" if name == "noisy" else name], texts, seed)
            if name == "noisy":
                mic += LEVEL * gain(NOISE_DB) * np.resize(noises[seed % len(noises)], len(mic))
            out = systems.run(system, mic, ref, RATE)
            for start_s, text in zip(STARTS_S, texts, strict=True):
                heard = words_in(transcribe(out[(start_s - 1) * RATE : (start_s + SPAN_S) * RATE]))
                right += len(set(words_in(text)) & set(heard))
                said += len(set(words_in(text)))
                leaked += len(far_words & set(heard))
        found["near_words_percent"][name], found["far_words_a_call"][name] = 100 * right / said, leaked / len(seeds)
    return found


def _render(scene: stress.Scene, texts: list[str], seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng, length = np.random.default_rng(seed), stress.CALL_S * RATE
    ref = np.resize(spoken(FAR_VOICE, FAR_TEXT), length)
    near = np.zeros(length)
    for start_s, text, voice in zip(STARTS_S, texts, np.roll(NEAR_VOICES, seed), strict=True):
        sentence = spoken(str(voice), text)
        near[start_s * RATE :][: len(sentence)] += sentence * LEVEL / sentence.std()
    mic = scene.mix(ref, scene.echo(ref, rng), near, rng).mic
    return (mic * min(1, 0.99 / np.abs(mic).max())).astype(np.float32), ref.astype(np.float32)


@cache
def _whisper() -> tuple[Any, Any]:
    transformers.logging.set_verbosity_error()
    model = transformers.WhisperForConditionalGeneration.from_pretrained(MODEL)
    return transformers.WhisperProcessor.from_pretrained(MODEL), model


def transcribe(samples: np.ndarray, most_tokens: int = 60) -> str:
    processor, model = _whisper()
    features = processor(samples, sampling_rate=RATE, return_tensors="pt").input_features
    tokens = model.generate(features, language="en", task="transcribe", max_new_tokens=most_tokens)
    return processor.batch_decode(tokens, skip_special_tokens=True)[0]


def words_in(text: str) -> list[str]:
    return re.findall(r"[a-z]+", text.lower())
