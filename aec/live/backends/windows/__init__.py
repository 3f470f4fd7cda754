"""Windows: its devices and their loopbacks, through miniaudio. All other streams go through `portaudio`."""
