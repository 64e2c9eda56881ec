"""Pulses made ready for the studies: surveyed, read, aligned, checked for interference and averaged."""
