"""Diffusions whose coefficients follow a semi-Markov chain."""
