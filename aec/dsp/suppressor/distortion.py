"""What an overdriven loudspeaker would add to the reference, as evidence of where its echo lies."""

from aec.dsp.common.fft import forward
from aec.dsp.common.vectors import TINY, dot
from aec.dsp.suppressor.frames import FRAME_S, SIZE, Frames
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, load, splat, sqrt, store, total

KNEE_POWER_RATIO = 2.0  # The curve bends at this many times the power of the reference's loud frames.
MEAN_SMOOTHING = FRAME_S / 3.0


class Distortion(State):
    power: float  # The running mean of each frame's power.
    squared_power: float  # The running mean of that power's square.
    bent: float  # The running mean of the frame's product with its distorted copy.


@kernel
def analyse_distortion(d: Distortion, frames: Frames, ref: Samples, spectrum: Samples) -> None:
    """Distort a frame of the reference, and transform the part of the result that no fixed gain explains."""
    power = dot(ref[:SIZE], ref) / SIZE
    d.power += MEAN_SMOOTHING * (power - d.power)
    d.squared_power += MEAN_SMOOTHING * (power * power - d.squared_power)
    curvature, product = d.power / (KNEE_POWER_RATIO * d.squared_power + TINY), splat(0)
    for i in range(0, SIZE, LANES):
        sample = load(ref, i)
        store(spectrum, i, sample / sqrt(1 + curvature * sample * sample))
        product += sample * load(spectrum, i)
    d.bent += MEAN_SMOOTHING * (total(product) / SIZE - d.bent)
    gain = d.bent / (d.power + TINY)
    for i in range(0, SIZE, LANES):
        store(spectrum, i, load(frames.analysis, i) * (load(spectrum, i) - gain * load(ref, i)))
    forward(frames.fft, spectrum, spectrum)
