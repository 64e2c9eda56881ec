"""Numba kernels: arrays in, arrays out. Each is serial, frees the GIL, and works on a tile of profiles."""
