"""The linear stage as the engine sees it: microphone and reference in, and the residual out."""

from aec.config.settings import MAX_TAIL_MS, MAX_TAPS, Config
from aec.dsp.alignment import drift
from aec.dsp.alignment.delay_line import HALF_WIDTH, LEAD_S, DelayLine
from aec.dsp.alignment.path_match import MOST_WINDOW_S, ref_history
from aec.dsp.common.peaks import Peaks
from aec.dsp.common.ring import Ring, since, write
from aec.dsp.linear import echo_filter, late_tail
from aec.dsp.linear.echo_filter import EchoFilter, advance, is_frozen
from aec.dsp.linear.levels import Levels, block_energy, measure
from aec.errors import ConfigError
from aec.native import Samples, State, kernel, zeros
from aec.native.lanes import LANES

DRIFT_RANGE_S = 0.25  # Room for drift past the longest delay searched.
REPLAY_S = 1.0  # Once a delay is found, the filters go back and learn from this much history.
# The engine notes peaks up to a chunk ahead of this stage, and this stage reads up to a gap's length behind.
PEAK_HISTORY_S = 0.25

# A half-learned filter lacks the echo's late part, which looks like drift. That harms most with
# no delay to spare, where the delay line's kernels are short and poor.
DRIFT_WAIT_S, TIGHT_DRIFT_WAIT_S = 0.15, 3.0


class Linear(State):
    rate: int
    block: int
    now: int
    mic: Ring
    ref: Ring  # Before any delay.
    unexplained: Ring  # The filter's error, or the microphone while the filter has no echo to take from it.
    mic_peaks: Peaks  # The engine fills these two.
    ref_peaks: Peaks
    fixed_delay: int
    searched_delays: int  # How far past `fixed_delay` the delay may be moved.
    lookahead: float  # How many samples before it is played the reference is given.
    searches: bool  # The delay search may move the delay.
    lead: int  # Taps before an echo's peak.
    replay: int  # Samples of history that the filter can go back over.
    filter: EchoFilter
    levels: Levels
    tracks_drift: bool
    tracker: drift.DriftTracker
    silence: Samples

    def __init__(self, config: Config, rate: int, channels: int, input_rate: int, lookahead_s: float) -> None:
        length = config.filter.taps or max(round(config.filter.tail_ms * rate / 1000), 1)
        most = min(MAX_TAPS, MAX_TAIL_MS * rate // 1000)
        if length > most:
            raise ConfigError(f"filter.taps is {length}, over 1 s of tail at {rate} Hz. Use {most} or fewer.")
        self.rate, self.searches, self.tracks_drift = rate, config.delay.search, config.drift.enabled
        self.fixed_delay = fixed = round(config.delay.fixed_ms * rate / 1000)
        self.searched_delays = round((config.delay.max_ms + 1000 * lookahead_s) * rate / 1000) * self.searches
        longest = fixed + self.searched_delays + round(DRIFT_RANGE_S * rate)
        window = round(1.1 * MOST_WINDOW_S * rate)
        self.filter = f = EchoFilter(config, rate, channels, length, DelayLine(fixed, longest), window)
        self.block, self.silence = f.block, zeros(f.block + LANES)
        self.lead = min(round(LEAD_S * rate), f.main.fir.length // 4)
        self.replay = round(REPLAY_S * rate / f.block) * f.block * (self.searches or f.controlled)
        history, reach = self.replay + f.reach + f.bank.span + 6 * f.block, 4 * f.block
        self.mic = Ring(max(history, rate), max(reach, f.bank.span))
        self.unexplained = Ring(round(REPLAY_S * rate) + reach, reach)
        self.ref = Ring(max(history + longest, ref_history(rate, fixed, longest) + f.block), reach, channels)
        self.mic_peaks, self.ref_peaks = (
            Peaks(input_rate, PEAK_HISTORY_S),
            Peaks(input_rate, longest / rate + PEAK_HISTORY_S),
        )
        self.levels, self.tracker = Levels(f.block_s), drift.DriftTracker(rate, f.block)

    def path(self) -> Samples:
        """A copy of the echo path, (channels, taps), tap 0 first."""
        return self.filter.path()


@kernel
def cancel(linear: Linear, signals: Samples, stride: int, count: int) -> tuple[Samples, Samples]:
    """Take `count` samples that lie within one block: of the microphone, then of each channel, `stride` apart.

    Return the residual, and the shadow filter's estimate less the main one's. During a replay the
    microphone passes untouched, and under step control until an echo is found.
    """
    f, start = linear.filter, linear.now
    write(linear.mic, 0, start, signals, count)
    for channel in range(f.channels):
        write(linear.ref, channel, start, signals[(1 + channel) * stride :], count)
    linear.now += count
    if f.time >= start - start % f.block:
        advance(f, linear.mic, linear.ref, linear.now)
    subtracts = f.time == linear.now and (f.guidance.subtracts or not f.controlled)
    left = f.error if subtracts and f.guidance.aligned and linear.replay and not f.presence.absent else linear.mic
    write(linear.unexplained, 0, start, since(left, 0, start), count)
    if subtracts:
        return since(f.residual, 0, start), since(f.difference, 0, start)
    return since(linear.mic, 0, start), linear.silence


@kernel
def finish_block(linear: Linear) -> None:
    """Measure the block that the filter has just finished, which may be one of a replay, and adapt to it."""
    f, levels = linear.filter, linear.levels
    ref = 0.0 if f.guidance.voice_returns else block_energy(f.aligned, f.channels, f.time, f.block)
    mic, error = block_energy(linear.mic, 1, f.time, f.block), block_energy(f.error, 1, f.time, f.block)
    measure(levels, ref, mic, error, is_frozen(f), f.time)
    f.pacing.floor = levels.floor * LANES / f.block
    echo_filter.finish_block(f)
    wait_s = DRIFT_WAIT_S if f.line.delay >= HALF_WIDTH or f.line.slope else TIGHT_DRIFT_WAIT_S
    if is_frozen(f) or f.guidance.voice_returns:
        f.line.slope = drift.coast(linear.tracker)
    elif linear.tracks_drift and f.guidance.has_echo and (f.guidance.on_trial or levels.sound_s >= wait_s):
        lag = late_tail.mean_lag(f.tail, f.path_energy)
        f.line.slope = drift.track(linear.tracker, f.error, f.estimate, f.time, f.mix.leak * levels.sounding, lag)
