"""Calls drawn at random, for training. `calls.random_call` puts one together from the other modules' parts."""
