"""EFAC, EQUAD and ECORR, for timing software."""
