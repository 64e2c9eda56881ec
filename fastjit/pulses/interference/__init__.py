"""Telling interference from the pulsar: in rows, in channels, and as ripple from the mains."""
