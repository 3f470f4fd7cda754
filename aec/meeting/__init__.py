"""`MeetingCanceller`, for a microphone and the system's sound that arrive apart, each on its own clock.

`canceller` is the public class. `times` checks each block's time, and `pairing` lines the two streams up by those.
Times are too rough for the filter, so two parts look at the sound before the engine gets it. `first_echo` finds out
whether the reference is late, and after each gap `realignment` finds the echo's exact place.
`echo_timing` corrects the times by what the engine finds.
"""
