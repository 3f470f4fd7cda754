"""aec_mic: the microphone that apps record from. It has no output behind it, so no app's sound can reach it."""
