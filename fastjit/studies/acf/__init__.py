"""Autocorrelations of single pulses and of their mean, and the jitter parameter."""
