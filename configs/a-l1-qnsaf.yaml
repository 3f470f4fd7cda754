# The paper's second comparator, as we read it: l1-qNSAF with beta adapted as in Auto-PFBS.

extends: auto-pfbs-pnsaf      # The paper's settings, with every other stage off.

filter:
  algorithm: a-l1-qnsaf
  threshold: 4e-6             # beta, should you switch to l1-qnsaf.
  threshold_floor: 0.001      # delta_min
