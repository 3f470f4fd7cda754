"""Marks an encoder's priming, the samples before the sound's first, so that players skip all of it."""

import av

from aec.media.containers import fraction


def mark_priming(packet: av.Packet, start: int, rate: int) -> av.Packet:
    """Have a newly encoded packet say how many samples lie between its own first and the sound's, at `start`.

    The MP3 muxer takes the whole priming from the first packet. But the FFmpeg of PyAV 19 gives no packet a count
    above its own length, and under 32 kHz that is 576 of the 1105 samples. The sound would come 529 samples late.
    """
    if packet.pts is not None and packet.has_sidedata("skip_samples"):
        skips = packet.get_sidedata("skip_samples")  # It opens with the count to skip, in 32 bits.
        early = start - round(packet.pts * fraction(packet.time_base) * rate)
        if early > int.from_bytes(bytes(skips)[:4], "little") > 0:
            skips.update(early.to_bytes(4, "little") + bytes(skips)[4:])
            packet.set_sidedata(skips)
    return packet
