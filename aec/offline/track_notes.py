"""Says in the summary what became of the tracks and channels that were not cleaned."""

from collections.abc import Iterable, Iterator

from aec.media.reading import AudioFile


def track_notes(like: AudioFile, kept: list[int]) -> Iterator[str]:
    """`kept` has the input's numbers of the audio tracks that follow the cleaned one."""
    track = like.track
    if kept:
        yield (
            f"The cleaned sound is audio track 1, and players play it alone. The input's {_tracks(kept)} "
            f"{_is(kept)} kept unchanged as {_tracks(range(2, len(kept) + 2))}, "
            "to choose in a player or mix in an editor."
        )
    if left := [number for number in range(1, track.tracks + 1) if number not in (track.number, *kept)]:
        yield f"The input's audio {_tracks(left)} {_is(left)} left out."
    if track.has_picture and like.channels < track.channels:
        yield (
            f"The cleaned track has only channel {like.channel} of the input's {track.channels}. "
            "What the others hold is left out."
        )


def listed(words: Iterable[object]) -> str:
    *most, last = map(str, words)
    return f"{', '.join(most)} and {last}" if most else last


def _tracks(numbers: list[int] | range) -> str:
    return f"track{'s' * (len(numbers) > 1)} {listed(numbers)}"


def _is(numbers: list[int]) -> str:
    return "are" if len(numbers) > 1 else "is"
