"""An agent that stops talking when you talk over it: python voice_agent.py REPLY.wav HEARD.wav

The reply file stands in for speech synthesis, and the heard file for speech recognition.
"""

import queue
import sys
from typing import Any

import numpy as np
import sounddevice
import soundfile

import aec

RATE, BLOCK = 48000, 480
BUFFER_S = 0.15  # A Python callback needs slack: each underrun moves the echo.
VOICE_PROBABILITY, VOICE_BLOCKS = 0.5, 15  # A voice that is this likely for this long is someone talking.
PAUSE_BLOCKS = 100
REPLIES = 2


def main(reply_path: str, heard_path: str) -> None:
    reply, reply_rate = soundfile.read(reply_path, dtype="float32")
    agent = aec.AgentCanceller(RATE, reply_rate)
    heard: queue.SimpleQueue[tuple[np.ndarray, float]] = queue.SimpleQueue()

    def on_audio(mic: np.ndarray, speaker: np.ndarray, *_: Any) -> None:
        heard.put((agent.process(mic[:, 0]), agent.voice_probability or 0.0))
        speaker[:, 0] = agent.playback

    with (
        soundfile.SoundFile(heard_path, "w", RATE, 1) as recogniser,
        sounddevice.Stream(RATE, BLOCK, channels=1, dtype="float32", latency=BUFFER_S, callback=on_audio),
    ):
        for _ in range(REPLIES):
            agent.queue(reply)
            talking = quiet = 0
            while quiet < PAUSE_BLOCKS:
                block, voice = heard.get(timeout=5)
                recogniser.write(block)
                talking = talking + 1 if voice > VOICE_PROBABILITY else 0
                quiet = 0 if talking or agent.queued_seconds else quiet + 1
                if talking >= VOICE_BLOCKS and agent.queued_seconds:
                    print(f"Interrupted with {agent.interrupt():.1f} s unsaid.")


if __name__ == "__main__":
    main(*sys.argv[1:])
