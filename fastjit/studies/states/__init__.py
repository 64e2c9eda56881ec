"""Nulls, modes and abrupt changes of shape."""
