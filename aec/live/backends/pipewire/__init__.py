"""The one part that uses PipeWire's own library: the virtual microphone. All else goes through `pulse`."""
