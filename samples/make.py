"""Makes the sample call: two Piper voices and a simulated room.

pip install piper-tts huggingface_hub pyroomacoustics
python -m samples.make
"""

from pathlib import Path

import numpy as np
import soundfile
import soxr
from huggingface_hub import hf_hub_download
from piper import PiperVoice, SynthesisConfig

from aec.study.paths import image_method_room
from simulation.calls import echo_of
from simulation.devices import small_loudspeaker
from simulation.signals import delayed

RATE, SECONDS = 16000, 18
DELAY_S, NEAR_FROM_S, T60_S = 0.09, 9.5, 0.3
ROOM_M, LOUDSPEAKER_M, MIC_M = (4.2, 3.4, 2.6), (1.6, 1.2, 0.8), (1.7, 1.4, 1.0)
LEVEL, NOISE = 0.06, 1.5e-4
FAR_TEXT = (
    "Good morning, and thanks for joining the call. I am speaking through your loudspeaker, so your microphone "
    "hears me too. Without an echo canceller, every word would come straight back to me. Now try to interrupt, "
    "while I just keep talking about the weather, the traffic, and six other things."
)
NEAR_TEXT = (
    "Sorry to cut in, but this is the person in the room. You should hear each of my words, and nothing else at all."
)


def speak(voice: str, text: str) -> np.ndarray:
    model, settings = (hf_hub_download("rhasspy/piper-voices", voice + end) for end in (".onnx", ".onnx.json"))
    steady = SynthesisConfig(noise_scale=0.3, noise_w_scale=0.0)
    chunks = list(PiperVoice.load(model, settings).synthesize(text, steady))
    speech = soxr.resample(np.concatenate([chunk.audio_float_array for chunk in chunks]), chunks[0].sample_rate, RATE)
    return LEVEL * speech / speech.std()


def placed(clip: np.ndarray, start_s: float) -> np.ndarray:
    return delayed(clip, round(start_s * RATE), SECONDS * RATE)


def main() -> None:
    ref = placed(speak("en/en_US/ljspeech/medium/en_US-ljspeech-medium", FAR_TEXT), 0.1)
    voice = placed(speak("en/en_US/john/medium/en_US-john-medium", NEAR_TEXT), NEAR_FROM_S)
    room = small_loudspeaker(image_method_room(ROOM_M, LOUDSPEAKER_M, MIC_M, T60_S, RATE), RATE)
    echo = echo_of(ref.astype(float), RATE, room, {0: round(DELAY_S * RATE)})
    mic = echo * LEVEL / echo.std() + voice + np.random.default_rng(0).normal(0, NOISE, ref.size)
    for name, samples in {"ref": ref, "mic": mic, "voice": voice}.items():
        soundfile.write(Path(__file__).with_name(f"{name}.wav"), samples, RATE, "PCM_16")


if __name__ == "__main__":
    main()
