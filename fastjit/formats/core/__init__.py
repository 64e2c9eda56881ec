"""What all formats share: an observation, its cube, and reading it in blocks."""
