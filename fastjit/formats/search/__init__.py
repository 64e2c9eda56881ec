"""Search-mode data, folded into single pulses as they are read."""
