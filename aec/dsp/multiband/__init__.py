"""The delayless multiband adaptive filter.

Guo, Yu, de Lamare, Zheng, Lu and Cai, "Study of Proximal Normalized Subband Adaptive Algorithm
for Acoustic Echo Cancellation", arXiv:2108.10219. Every N samples, one set of full-band taps w
is corrected from the errors of all N subbands. The same taps filter the full-band reference, so
the output passes through no filter bank and is not delayed.

An iteration runs `filterbank`, `gain_rules`, `update` and `shrink_rules`. `fir` holds and applies the taps.
"""
