"""Play a file and record the microphone without it: python stream.py PLAY.wav OUT.wav"""

import sys

import numpy as np
import sounddevice
import soundfile

import aec


def main(play_path: str, out_path: str) -> None:
    with soundfile.SoundFile(play_path) as source:
        rate, channels = source.samplerate, source.channels
        canceller = aec.EchoCanceller(rate, ref_channels=channels)
        with (
            soundfile.SoundFile(out_path, "w", rate, 1) as out,
            sounddevice.Stream(rate, channels=(1, channels), dtype="float32", latency=0.1) as stream,
        ):
            stream.write(np.zeros((rate // 10, channels), np.float32))  # A head start, so that it never runs dry.
            for ref in source.blocks(rate // 100, dtype="float32", always_2d=True):
                stream.write(ref)
                mic, _ = stream.read(len(ref))
                out.write(canceller.process(mic, ref))
    print(canceller.stats)


if __name__ == "__main__":
    main(*sys.argv[1:])
