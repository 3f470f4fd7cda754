# Proportionate NSAF: larger taps get larger steps.

extends: auto-pfbs-pnsaf      # The paper's settings, with every other stage off.

filter:
  algorithm: pnsaf
