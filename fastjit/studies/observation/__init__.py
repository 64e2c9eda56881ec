"""What was observed, and its mean profile."""
