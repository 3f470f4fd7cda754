# The normalized subband adaptive filter: every tap gets the same step.

extends: auto-pfbs-pnsaf      # The paper's settings, with every other stage off.

filter:
  algorithm: nsaf
