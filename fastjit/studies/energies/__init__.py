"""The energy of each pulse."""
