"""The modulation index, the fluctuation spectra, and periodic modulation."""
