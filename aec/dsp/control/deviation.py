"""Measures the taps against a known echo path after every update, as the paper's experiments do."""

from aec.dsp.common.vectors import fill
from aec.dsp.engine import Engine, run
from aec.dsp.multiband.update import MultibandFilter
from aec.native import Samples, entry
from aec.native.lanes import LANES, load, splat, total


@entry
def follow_deviation(
    engine: Engine, f: MultibandFilter, mic: Samples, ref: Samples, path: Samples, curve: Samples, limit: float
) -> None:
    """Feed N samples for each point of `curve`, and store there the squared deviation of the engine's filter `f`.

    `path` is laid out as the taps are. From where the deviation reaches `limit`, it stays there. Overwrites `mic`.
    """
    taps, bands = f.fir.taps, f.bands
    for k in range(curve.size):
        block = mic[k * bands : (k + 1) * bands]
        run(engine, block, ref[k * bands :], block)
        squares = splat(0)
        for m in range(0, taps.size, LANES):
            error = load(path, m) - load(taps, m)
            squares += error * error
        curve[k] = total(squares)
        if not curve[k] < limit:
            fill(curve[k:], limit)
            return
