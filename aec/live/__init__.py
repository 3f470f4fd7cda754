"""Live audio: devices, the virtual microphone, and the threads that keep a call going."""
