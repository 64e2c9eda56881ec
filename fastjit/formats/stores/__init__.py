"""Zarr: fastjit's pulse store, and other programs' arrays."""
