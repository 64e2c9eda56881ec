"""TOAs of groups of rows in each subband."""
