"""Says in a sound file which loudspeaker each channel is for. libsndfile assumes the usual, or says nothing."""

import struct
from pathlib import Path

from aec.media import chunks
from aec.media.read.audio_file import AudioFile

# A channel mask has a bit for each of these, and the channels come in this order.
_SPEAKERS = (
    "FL", "FR", "FC", "LFE", "BL", "BR", "FLC", "FRC", "BC", "SL", "SR", "TC", "TFL", "TFC", "TFR", "TBL", "TBC", "TBR",
)  # fmt: skip
_VORBIS_ORDER = ("FL", "FC", "FR", "SL", "SR", "BL", "BR", "BC", "LFE")
_EXTENSIBLE = b"\xfe\xff"  # A WAV's format chunk opens with this if it has a mask.
# Where the mask lies in that chunk. The GUID's tail tells ambisonics from loudspeakers.
_MASK, _GUID_TAIL = slice(20, 24), slice(26, 40)
_BY_MASK = 1 << 16  # Apple's kAudioChannelLayoutTag_UseChannelBitmap.
LAYOUT_CHUNKS = {"AIFF": b"CHAN", "CAF": b"chan"}


def mask_of(template: AudioFile) -> int:
    """The channel mask. It is 0 for mono and stereo, and for channels that have no names or are in another order."""
    places = [_SPEAKERS.index(name) for name in template.layout if name in _SPEAKERS]
    return (
        sum(1 << place for place in places)
        if 2 < len(places) == template.channels and places == sorted({*places})
        else 0
    )


def set_wav_mask(path: Path, template: AudioFile) -> None:
    """Write the channel mask into the WAV at `path`, if that has a place for one."""
    place, own = chunks.place_of(path, b"fmt "), bytearray(chunks.format_chunk(path))
    if not place or not _has_mask(bytes(own)):
        return
    given = (
        b""
        if template.is_headerless or template.channels != template.track.channels
        else chunks.format_chunk(template.path)
    )
    if _has_mask(given):
        own[_MASK], own[_GUID_TAIL] = given[_MASK], given[_GUID_TAIL]
    elif template.channels > 2:
        own[_MASK] = mask_of(template).to_bytes(4, "little")
    with path.open("r+b") as file:
        file.seek(place.start)
        file.write(own)


def layout_chunks(form: str, template: AudioFile) -> list[chunks.Chunk]:
    """The chunk that states the layout in an AIFF or a CAF, if one is needed."""
    if form in LAYOUT_CHUNKS and (mask := mask_of(template)):
        return [chunks.Chunk(LAYOUT_CHUNKS[form], struct.pack(">3I", _BY_MASK, mask, 0))]
    return []


def flac_tags(template: AudioFile) -> dict[str, str]:
    return {"WAVEFORMATEXTENSIBLE_CHANNEL_MASK": f"0x{mask:X}"} if (mask := mask_of(template)) else {}


def vorbis_order(template: AudioFile) -> list[int]:
    """The channels in the order that Vorbis fixes, which has the centre second and the bass last."""
    if len(template.layout) == template.channels and set(template.layout) <= set(_VORBIS_ORDER):
        return sorted(range(template.channels), key=lambda channel: _VORBIS_ORDER.index(template.layout[channel]))
    return list(range(template.channels))


def _has_mask(format_chunk: bytes) -> bool:
    return format_chunk.startswith(_EXTENSIBLE) and len(format_chunk) >= _GUID_TAIL.stop
