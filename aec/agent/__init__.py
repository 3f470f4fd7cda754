"""`AgentCanceller`, and the playout that keeps an agent's queued speech in step with its microphone.

`canceller` is the public class. `schedule` decides which queued audio the engine gets, from the `timeline`.
`rate_check` and `encoding_check` notice audio that is not what it was said to be.
"""
