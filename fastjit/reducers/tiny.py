"""The floor for divisors that may be 0, as they are in data without noise."""

#: Far below any measured value, yet with a finite reciprocal in float64.
TINY = 1e-300
