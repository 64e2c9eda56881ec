"""Pulses sorted by when they arrived."""
