"""Notes the gaps, the damage and any early end that decoding meets in a track, and words the warnings."""

from dataclasses import dataclass, field

from aec.media.read.timeline import Timeline
from aec.media.read.track import clock, cut_short

NEAR_END_S = 0.5  # Damage this near the end is a cut.
TRAILER_S = 1.0  # Damage this near the end may be a trailing tag. It is longer than any frame.
LEAST_PLAYED_SHARE = 0.5  # The share of its sound that a file must play to pass as trimmed, with no warning.


@dataclass
class DecodeLog:
    """What one pass over the track has met so far."""

    timeline: Timeline = field(default_factory=Timeline)
    damage_s: list[float] = field(default_factory=list)
    is_cut: bool = False
    is_suspect: bool = False  # Opening the file met damage. That reads ahead, so the place is not known.
    first_s: float | None = None  # The first timestamp.
    decoded_s: float = 0.0
    held_s: float = 0.0  # The index lists at least this much sound, played or not.
    packets: int = 0
    refused: int = 0
    bytes: int = 0

    def note_damage(self) -> None:
        if not self.damage_s or self.decoded_s > self.damage_s[-1] + NEAR_END_S:
            self.damage_s.append(self.decoded_s)

    def ignore_trailer(self) -> None:
        """Forget damage at the very end.

        Once all the stated samples are there, what does not decode is a tag or padding.
        """
        self.damage_s = [at_s for at_s in self.damage_s if at_s < self.decoded_s - TRAILER_S]


def has_error_from(log: list[tuple[int, str, str]], *names: str) -> bool:
    """Whether FFmpeg's log has an error from one of these.

    The picture's parser may log some too, which do not count.
    """
    return any(name in names for _, name, _ in log)


def flaws_of(decode_log: DecodeLog, lead_s: float, end_s: float, is_timed: bool) -> list[str]:
    """The warnings for a track. `lead_s` of silence come before it. Unless it `is_timed`, lost sound leaves no gap."""
    timeline = decode_log.timeline
    inside = [at_s for at_s in decode_log.damage_s if at_s < decode_log.decoded_s - NEAR_END_S] + timeline.breaks_s
    flaws = []
    if timeline.gaps and (is_timed or not inside):
        (start_s, length_s), more = timeline.gaps[0], len(timeline.gaps) - 1
        others = f", and {more} more gap{'s' * (more > 1)} after that" * (more > 0)
        flaws.append(f"has no sound for {length_s:.2f} s at {clock(lead_s + start_s)}{others}. Silence stands in.")
    if inside or decode_log.is_suspect and timeline.gaps:
        first_s = min(inside or [timeline.gaps[0][0]])
        moved = " What was lost there is left out, so the rest may come early." * (not is_timed)
        flaws.append(
            f"is damaged, first near {clock(lead_s + first_s)}.{moved} "
            f"What decodes is used, and ends at {clock(end_s)}. Look for a whole copy."
        )
    elif decode_log.is_cut or decode_log.damage_s or decode_log.is_suspect:
        flaws.append(cut_short(end_s))
    elif decode_log.decoded_s < LEAST_PLAYED_SHARE * decode_log.held_s:
        flaws.append(
            f"is marked to play only a small part of its sound, which ends at {clock(end_s)}. "
            "Unless it was trimmed on purpose, look for a whole copy."
        )
    return flaws
