"""How jitter changes, and how it is correlated, across the band."""
