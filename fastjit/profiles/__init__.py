"""What is done to profiles themselves: shifting and timing them, and finding their baseline, noise and template."""
