# The paper's Auto-PFBS-PNSAF: proportionate steps, then a soft threshold that tunes itself.
#
# The paper's equations and nothing else, with its settings for echo cancellation. It assumes
# aligned signals, one clock and a silent near end. For a real room, use `linear` or `default`.

filter:
  algorithm: auto-pfbs-pnsaf
  tail_ms: 128
  subbands: 16                # N. The paper's speech experiments use 8, which is slower.
  step_size: 0.5              # mu
  regularization: auto        # delta: 20 times the reference's power, over N or M.
  zeta: -0.5
  epsilon: 1e-4
  threshold: 5e-6             # beta
  threshold_floor: 0          # tau

highpass: {cutoff_hz: 0}
delay: {search: false}
drift: {enabled: false}
step_control: {enabled: false}
late_tail: {enabled: false}
suppressor: {strength: 0}
