"""Pairs the microphone with the reference and runs the engine, on the microphone's thread."""

import numpy as np

from aec.clocks.reader import Reader, arrival_s, available, pull
from aec.clocks.ring import WARM_UP_S, FrameRing, peak, publish, published, push, slot
from aec.dsp.control.retune import hand_over
from aec.dsp.engine import Engine, run
from aec.native import Samples, State, kernel
from aec.native.processor import fence

MIC, OUT, REF = 0, 1, 2  # The channels of the tap. A stereo reference takes two.
CHUNK = 512
LATE_REF_TIMEOUT_S = 0.12  # The microphone waits this long for a late reference, then goes on without it.
LONGEST_BACKLOG_S = 0.6  # No sound system keeps more during a stall. A reference that is further behind has lost sound.
REF_START_TIMEOUT_S = 0.3  # The microphone waits this long for the reference to start, and is not passed on meanwhile.
AUDIBLE_AMPLITUDE = 2.0**-16  # Half a step of 16-bit audio.
MOST_UNKNOWN_ECHO_S = 0.25  # A longer echo is let through, rather than have the user's first word lost with it.
REPEAT_S = 0.08  # A processor that takes over gives its engine this much history, so that the output has no gap.
MOST_CATCH_UP_BLOCKS = 3  # The most blocks that one callback works off, so that none runs long.
FADE_S = 0.01  # Into and out of bypass, without a click.

_engine_at = Engine.at


class Controls(State):
    """What Python shares with a processor. It sets `wanted` and `bypass`. The rings outlast a change of devices."""

    engine: int  # The address of the engine that runs.
    wanted: int  # The address of the engine that should run. Both must be kept alive while they differ.
    inherits: bool  # The wanted engine takes over what the running one has learned.
    bypass: bool
    raw_share: float
    tap: FrameRing  # A copy of all that the engine took and gave, for meters and recordings.
    out: FrameRing  # The cleaned microphone.

    def __init__(self, engine: Engine, out: FrameRing, tap: FrameRing) -> None:
        self.engine = self.wanted = engine.address
        self.out, self.tap = out, tap


def tap_for(engine: Engine, seconds: float) -> FrameRing:
    return FrameRing(engine.rate, REF + engine.channels, seconds)


class Processor(State):
    controls: Controls
    mic: Reader
    ref: Reader
    out: FrameRing
    hold_s: float  # Each microphone frame should meet the reference frame that arrives this much later.
    skew_s: float  # By how much it does arrive later.
    alignments_asked: int  # Python counts this up to have the reference jump to `hold_s`.
    alignments: int
    lost_s: float  # Further out of step than this, a stream has lost samples.
    was_timed: bool
    start_s: float  # The microphone is not passed on until the first alignment, or for at most this long.
    # The first frame that is passed on. The engine gets earlier ones too, to know the sound whose echo comes first.
    heard_from: int
    # A known room's delay. For this long, the microphone holds the echo of what was played before the reference opened.
    unknown_echo_s: float
    repeated: int  # How many of the next frames the last processor has already passed on.
    ref_is_closed: bool  # Python sets this, so that the microphone does not wait for it.
    ref_sounds: bool  # A reference that stops in digital silence has no echo to wait for.
    ref_lost: bool
    ref_losses: int
    # How long the reference has been waited for. Stalls do not count, since after one either backlog may come first.
    waited_s: float
    mic_block: Samples
    ref_block: Samples
    out_block: Samples

    def __init__(self, controls: Controls, mic: FrameRing, ref: FrameRing) -> None:
        rate = controls.tap.rate
        self.controls, self.mic, self.ref = controls, Reader(mic, rate), Reader(ref, rate)
        self.out, self.alignments_asked, self.start_s = controls.out, 1, REF_START_TIMEOUT_S
        self.mic_block = self.out_block = np.zeros(CHUNK, np.float32)
        self.ref_block = np.zeros(CHUNK * ref.channels, np.float32)


@kernel
def process(p: Processor, new_frames: int, elapsed_s: float) -> None:
    """Clean what the microphone has given, as far as the reference has come. `elapsed_s` is since the last call."""
    _swap_engine(p.controls)
    _align(p)
    if p.alignments == 0 and p.mic.ring.written < p.start_s * p.mic.ring.rate:
        p.heard_from = p.mic.ring.written
        p.mic.position = max(
            np.floor(WARM_UP_S * p.mic.ring.rate), p.heard_from - np.floor(REF_START_TIMEOUT_S * p.mic.ring.rate)
        )
        return
    if p.unknown_echo_s > 0 and peak(p.ref.ring, 0, published(p.ref.ring)) > AUDIBLE_AMPLITUDE:
        p.heard_from += int(min(p.unknown_echo_s, MOST_UNKNOWN_ECHO_S) * p.mic.ring.rate)
    p.unknown_echo_s = 0.0
    unheard = max(p.heard_from - int(p.mic.position), 0)  # These are processed at once, or the output would start late.
    count = min(_ready(p, elapsed_s), p.repeated + int((unheard + MOST_CATCH_UP_BLOCKS * new_frames) / p.mic.step) + 1)
    while count > 0:
        size = min(count, CHUNK, p.repeated if p.repeated > 0 else CHUNK)
        _clean(p, size)
        count -= size


@kernel
def take_over(old: Processor, new: Processor) -> None:
    """Have `new`, which has another reference and a fresh engine, go on with the microphone where `old` has stopped."""
    history = int(REPEAT_S * new.out.rate) + _engine_at(new.controls.engine).latency
    repeated = min(history, int(old.mic.position / old.mic.step))
    new.mic.position, new.repeated = old.mic.position - repeated * old.mic.step, repeated + old.repeated
    new.heard_from, new.start_s, new.unknown_echo_s = old.heard_from, 0.0, 0.0
    new.controls.raw_share = old.controls.raw_share


@kernel
def _swap_engine(controls: Controls) -> None:
    wanted = controls.wanted
    if wanted != controls.engine:
        fence()
        if controls.inherits:
            hand_over(_engine_at(controls.engine), _engine_at(wanted))
        fence()
        controls.engine = wanted


@kernel
def _align(p: Processor) -> None:
    """Put the reference in step. After a stall that is done at once, before the engine settles on the moved echo."""
    asked, is_timed = p.alignments_asked, p.mic.ring.is_timed and p.ref.ring.is_timed
    fence()
    p.skew_s = arrival_s(p.ref) - arrival_s(p.mic)
    has_slipped, p.was_timed = not p.was_timed and abs(p.skew_s - p.hold_s) > p.lost_s, is_timed
    if is_timed and (asked != p.alignments or has_slipped):
        _jump(p, p.skew_s)
        p.alignments = asked
    elif not p.ref.ring.is_timed and p.ref.position - p.ref.ring.written > LONGEST_BACKLOG_S * p.ref.ring.rate:
        # It has come back, as a loopback does with the first word after a silence. Its first block must time it.
        _jump(p, p.skew_s + p.ref.ring.earliest_s - p.ref.ring.origin_s)


@kernel
def _jump(p: Processor, skew_s: float) -> None:
    p.ref.position = np.floor(p.ref.position + (p.hold_s - skew_s) * p.ref.ring.rate)
    p.skew_s, p.ref_lost = p.hold_s, False


@kernel
def _ready(p: Processor, elapsed_s: float) -> int:
    """How many frames to clean. A lost reference is still read, as silence, so that it comes back in step."""
    mic, ref = available(p.mic), available(p.ref)
    if p.alignments == 0 or p.ref_is_closed:
        return mic
    p.waited_s = p.waited_s + elapsed_s if ref <= 0 else 0.0
    hold_s = max(p.hold_s, 0.0)
    if p.ref_lost:
        p.ref_lost, p.waited_s = ref <= -hold_s * p.out.rate, 0.0
    elif p.waited_s > hold_s + (LATE_REF_TIMEOUT_S if p.ref_sounds else min(2 * p.lost_s, LATE_REF_TIMEOUT_S)):
        p.ref_lost = True
        p.ref_losses += p.ref_sounds
    return mic if p.ref_lost else min(mic, ref)


@kernel
def _clean(p: Processor, count: int) -> None:
    engine = _engine_at(p.controls.engine)
    pull(p.mic, p.mic_block, count)
    if p.alignments > 0:
        pull(p.ref, p.ref_block, count)
        last = int(p.ref.position)
        p.ref_sounds = peak(p.ref.ring, last - CHUNK, last) > 0
    run(engine, p.mic_block[:count], p.ref_block, p.out_block)
    if p.repeated > 0:
        p.repeated -= count
        return
    _tap_and_bypass(p, count, engine.latency)
    if p.mic.position > p.heard_from:
        push(p.out, p.out_block[:count], 1)


@kernel
def _tap_and_bypass(p: Processor, count: int, latency: int) -> None:
    """Write the tap, and fade into or out of bypass.

    It is one loop, because bypass takes the microphone from the tap, delayed as much as the engine's output.
    """
    controls, tap, channels = p.controls, p.controls.tap, p.ref.ring.channels
    fade = (1 if controls.bypass else -1) / (FADE_S * tap.rate)
    for n in range(count):
        frame = tap.data[slot(tap, tap.written + n) :]
        frame[MIC] = p.mic_block[n]
        controls.raw_share = min(max(controls.raw_share + fade, 0.0), 1.0)
        raw = tap.data[slot(tap, tap.written + n - latency) + MIC]
        frame[OUT] = p.out_block[n] = (1 - controls.raw_share) * p.out_block[n] + controls.raw_share * raw
        for channel in range(channels):
            frame[REF + channel] = p.ref_block[n * channels + channel]
    publish(tap, count)
