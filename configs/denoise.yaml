# For calls from a noisy room: default, and the room's noise is turned down too.

noise:
  reduction_db: 27
