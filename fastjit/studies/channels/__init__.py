"""The TOA of every profile, and the correlations between channels."""
