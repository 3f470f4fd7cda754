# For calls: the linear canceller, then the residual suppressor.
#
# Every other config starts from this one and holds only what differs.
# docs/settings.md explains each setting.

filter:
  algorithm: auto-pfbs-pnsaf
  tail_ms: 256                # Covers a living room. In a hall it grows by itself.
  taps: null                  # The tail in samples, instead of tail_ms.
  subbands: 16                # N
  step_size: 0.9              # mu. Step control only ever lowers it.
  regularization: 0           # delta. Step control does its job here, at any level.
  proportionate_rule: ipnlms
  zeta: -0.5
  epsilon: 0                  # Anything else would depend on the echo's level.
  rho: 0.04                   # rho and gamma serve the rule pnlms.
  gamma: 0.01
  threshold: 5e-6             # beta, for the algorithms that do not adapt it.
  threshold_floor: 0          # tau
  penalty: l1
  penalty_knee: 0.01

highpass:
  cutoff_hz: 70               # Under the lowest voice.

delay:
  search: true
  max_ms: 1000
  fixed_ms: 0
  hold_mic_ms: 0              # Adds to the latency.

drift:
  enabled: true

step_control:
  enabled: true

late_tail:
  enabled: true
  start_ms: 25                # Two blocks at most rates: 32 ms at 16 kHz, 21 ms at 48 kHz.
  max_ms: 1000                # Taps past filter.tail_ms cost nothing until an echo needs them.

suppressor:
  strength: 1.0               # 0 is off, 0.5 is gentle, 1.5 is strong.
  comfort_noise: true

noise:
  reduction_db: 0             # 0 leaves the room's noise alone. The preset denoise turns it down.

gain:
  target_dbfs: null           # For example -23. null leaves the level alone.

live:                         # Devices for `aec live`, by part of the name. null is the default.
  mic: null
  ref: null
  speaker: null
  out_device: null
