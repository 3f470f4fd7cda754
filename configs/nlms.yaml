# Normalized LMS: the full-band baseline.

extends: auto-pfbs-pnsaf      # The paper's settings, with every other stage off.

filter:
  algorithm: nlms
  subbands: 1
