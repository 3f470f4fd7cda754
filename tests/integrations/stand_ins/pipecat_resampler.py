"""Stands in for the resampler of Pipecat 1.17 and up, so that those can be tested without their dependencies."""

import numpy as np
import soxr


class Resampler:
    def __init__(self, in_rate, out_rate):
        self.in_rate, self.out_rate = in_rate, out_rate

    def resample(self, audio):
        return soxr.resample(np.frombuffer(audio, np.int16), self.in_rate, self.out_rate).tobytes()


class StreamResampler:
    def __init__(self, in_rate, out_rate):
        self.in_rate, self.out_rate = in_rate, out_rate
        self.reset()

    def process(self, audio):
        return self._stream.resample_chunk(np.frombuffer(audio, np.int16)).tobytes()

    def flush(self):
        rest = self._stream.resample_chunk(np.zeros(0, np.int16), last=True)
        self.reset()
        return rest.tobytes()

    def reset(self):
        self._stream = soxr.ResampleStream(self.in_rate, self.out_rate, 1, "int16")
