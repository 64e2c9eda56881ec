"""What was found of interference."""
