"""An agent that stops talking when you talk over it: python voice_agent.py REPLY.wav HEARD.wav

The reply file stands in for speech synthesis, the heard file for speech recognition, and a level
threshold for a voice detector.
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
VOICE_LEVEL, VOICE_BLOCKS = 0.02, 10  # This loud for this long is someone talking.
PAUSE_BLOCKS = 100
REPLIES = 2


def main(reply_path: str, heard_path: str) -> None:
    reply, reply_rate = soundfile.read(reply_path, dtype="float32")
    agent = aec.AgentCanceller(RATE, reply_rate)
    heard: queue.SimpleQueue[np.ndarray] = queue.SimpleQueue()

    def on_audio(mic: np.ndarray, speaker: np.ndarray, *_: Any) -> None:
        heard.put(agent.process(mic[:, 0]))
        speaker[:, 0] = agent.playback

    with (
        soundfile.SoundFile(heard_path, "w", RATE, 1) as recogniser,
        sounddevice.Stream(RATE, BLOCK, channels=1, dtype="float32", latency=BUFFER_S, callback=on_audio),
    ):
        for _ in range(REPLIES):
            agent.queue(reply)
            loud = quiet = 0
            while quiet < PAUSE_BLOCKS:
                block = heard.get(timeout=5)
                recogniser.write(block)
                loud = loud + 1 if block.std() > VOICE_LEVEL else 0
                quiet = 0 if loud or agent.queued_seconds else quiet + 1
                if loud >= VOICE_BLOCKS and agent.queued_seconds:
                    print(f"Interrupted with {agent.interrupt():.1f} s unsaid.")


if __name__ == "__main__":
    main(*sys.argv[1:])
