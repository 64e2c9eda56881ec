"""How TOAs compare across the band."""
