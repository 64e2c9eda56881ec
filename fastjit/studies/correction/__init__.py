"""Correcting each TOA by the shape of its profile."""
