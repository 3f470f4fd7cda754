"""PulseAudio. PipeWire speaks its protocol too, so this serves both, except for `pipe_source`."""
