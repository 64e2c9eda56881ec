"""Profiles as text and as NumPy's files."""
