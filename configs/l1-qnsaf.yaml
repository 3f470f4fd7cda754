# The paper's first comparator, as we read it: NSAF, then subtract beta * sgn(psi).

extends: auto-pfbs-pnsaf      # The paper's settings, with every other stage off.

filter:
  algorithm: l1-qnsaf
  threshold: 4e-6             # beta
