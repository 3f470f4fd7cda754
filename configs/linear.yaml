# Subtracts the echo and nothing more: no suppressor, no added latency.

suppressor:
  strength: 0
