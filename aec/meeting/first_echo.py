"""Learns the first echo before the engine gets to it, and finds out whether the reference's times are late.

A late reference cannot be allowed for by always giving it early. Where the far end returns the user's voice, that voice
would then look like an echo, and be removed. An engine can tell the two apart, but takes a second or two of sound. So a
second engine, a scout, goes ahead at the first sound, and the tracks wait for what it finds.
"""

from aec.canceller import EchoCanceller
from aec.clocks.reader import Reader
from aec.dsp.control.echo_path import give_path, proven_path
from aec.dsp.control.figures import figures_of
from aec.dsp.control.hints import trust_given_path
from aec.dsp.engine import Engine
from aec.dsp.recovery import states
from aec.dsp.recovery.diagnosis import OUT_OF_REACH
from aec.dsp.recovery.no_echo import NO_ECHO_AFTER_S
from aec.meeting.pairing import Pairing

SCOUT_RATE = 16000
# The tracks stay this far behind the scout, and that far once it has seen an echo or the microphone lead.
LOOKAHEAD_S, UNDECIDED_LOOKAHEAD_S = 1.0, 6.0
LONGEST_SCOUTING_S = 8.0  # Of the reference's sound.
LEAST_DELAY_S = 0.04  # The reference is kept this far ahead of its echo, which leaves room for jitter and drift.
MOST_LEAD_S = 0.5


class OpenCanceller(EchoCanceller):
    """One whose engine the parts of a meeting may read and steer."""

    @property
    def engine(self) -> Engine:
        return self._engine


class FirstEcho:
    """Call `look` after each `advance` of the pairing, and `follow` after each step of the `engine`."""

    def __init__(self, pairing: Pairing, engine: Engine) -> None:
        self._pairing, self._engine = pairing, engine
        self._scout: OpenCanceller | None = None
        self._mic, self._ref = (Reader(stream.ring, SCOUT_RATE) for stream in (pairing.mic, pairing.ref))
        self._sound_s = 0.0
        self._has_scouted = self._was_late = False

    @property
    def lookahead_s(self) -> float:
        if not self._scout:
            return 0.0
        recovery = self._scout.engine.recovery
        return UNDECIDED_LOOKAHEAD_S if recovery.voice.lead_samples or states.has_echo(recovery.state) else LOOKAHEAD_S

    def look(self) -> None:
        pairing = self._pairing
        if not self._has_scouted and pairing.ref_sounds:
            self._has_scouted = True
            self._start_scout()
        if not (scout := self._scout):
            return
        count = max(min(_available(self._mic), _available(self._ref)), 0)
        scout.process(self._mic.read(count), self._ref.read(count))
        self._sound_s += pairing.ref_sounds * count / SCOUT_RATE
        recovery = scout.engine.recovery
        has_no_echo = recovery.no_echo.unconfirmed_s > NO_ECHO_AFTER_S and not recovery.voice.lead_samples
        if has_no_echo or self._sound_s > LONGEST_SCOUTING_S or states.has_echo(self._engine.recovery.state):
            self._scout = None
        elif late_ms := figures_of(scout.engine).late_ms:
            self._scout = None
            if self._keep_ahead(-late_ms / 1000):
                self._start_scout()
                self.look()  # It must catch up before the engine goes on.
        elif path := proven_path(scout.engine):
            moved_s = self._keep_ahead(figures_of(scout.engine).held_delay_ms / 1000)
            # A room that was given has had longer to learn. A filter without step control cannot take a path midway.
            if not proven_path(self._engine) and self._engine.linear.filter.controlled:
                give_path(self._engine, path._replace(delay_s=path.delay_s + moved_s))
                trust_given_path(self._engine)
            self._scout = None

    def follow(self) -> None:
        """Later on, as after a change of device, the engine itself notices a late reference."""
        is_out_of_reach = self._engine.recovery.diagnosis.cause == OUT_OF_REACH
        late_ms = figures_of(self._engine).late_ms if is_out_of_reach else 0.0
        if late_ms and not self._was_late:
            self._keep_ahead(-late_ms / 1000)
            self._scout = None
        self._was_late = late_ms > 0

    def _start_scout(self) -> None:
        self._scout = OpenCanceller(SCOUT_RATE, "linear", self._pairing.ref.ring.channels)
        self._mic.position, self._ref.position = self._pairing.position, self._pairing.reader.position

    def _keep_ahead(self, delay_s: float) -> float:
        """Move the reference ahead of an echo that has this delay, and return by how much."""
        pairing = self._pairing
        moved_s = pairing.move_reference(min(max(LEAST_DELAY_S - delay_s, 0), MOST_LEAD_S - pairing.lead_s))
        pairing.lead_s += moved_s
        return moved_s


def _available(reader: Reader) -> int:
    return int((reader.ring.written - reader.end_of(0)) / reader.step)
