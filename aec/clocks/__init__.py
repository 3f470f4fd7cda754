"""Brings a stream from one device's clock onto another's, for `aec live` and `MeetingCanceller` alike.

A stream is written to a `ring`, and a `reader` resamples it. Both are compiled, and safe on an audio thread. `trim`
steers a reader's ratio, and `timeline` fills a ring from blocks that come with times, `jitter` and gaps.
"""
