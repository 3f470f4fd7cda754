# The paper's PFBS-PNSAF: PNSAF, then a soft threshold of mu * beta.

extends: auto-pfbs-pnsaf      # The paper's settings, with every other stage off.

filter:
  algorithm: pfbs-pnsaf
