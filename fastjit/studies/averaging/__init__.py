"""TOA scatter and mismatch against the number of pulses averaged."""
