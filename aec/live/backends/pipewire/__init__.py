"""What needs PipeWire's own library: aec_mic, and the user's choice of default. All else goes through `pulse`."""
