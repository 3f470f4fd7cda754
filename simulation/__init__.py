"""Simulated calls, for the tests, the benchmarks, training and the sample. The product never imports this.

`calls.echo_of` renders every echo, from the parts in `sources`, `rooms` and `devices`. `calls.Scene` sets those parts
by hand, and `drawn` draws them at random. `live_room` puts a room on the private server of `sound_server`.
"""
