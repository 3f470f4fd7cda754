"""Words what decoding met in a track: gaps, damage, or an early end."""

from aec.media.frames import END_S, Reading
from aec.media.track import clock, cut_short

LEAST_PLAYED = 0.5  # The share of its sound that a file must play to pass as trimmed, with no warning.


def flaws_of(reading: Reading, lead_s: float, end_s: float, is_timed: bool) -> list[str]:
    """`lead_s` of silence come before the track. Without timestamps, what is lost leaves no gap."""
    timeline = reading.timeline
    inside = [at_s for at_s in reading.damage_s if at_s < reading.decoded_s - END_S] + timeline.breaks_s
    flaws = []
    if timeline.gaps and (is_timed or not inside):
        (start_s, length_s), more = timeline.gaps[0], len(timeline.gaps) - 1
        others = f", and {more} more gap{'s' * (more > 1)} after that" * (more > 0)
        flaws.append(f"has no sound for {length_s:.2f} s at {clock(lead_s + start_s)}{others}. Silence stands in.")
    if inside or reading.is_suspect and timeline.gaps:
        first_s = min(inside or [timeline.gaps[0][0]])
        moved = " What was lost there is left out, so the rest may come early." * (not is_timed)
        flaws.append(
            f"is damaged, first near {clock(lead_s + first_s)}.{moved} "
            f"What decodes is used, and ends at {clock(end_s)}. Look for a whole copy."
        )
    elif reading.is_cut or reading.damage_s or reading.is_suspect:
        flaws.append(cut_short(end_s))
    elif reading.decoded_s < LEAST_PLAYED * reading.held_s:
        flaws.append(
            f"is marked to play only a small part of its sound, which ends at {clock(end_s)}. "
            "Unless it was trimmed on purpose, look for a whole copy."
        )
    return flaws
