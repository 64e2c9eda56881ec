"""Which steps run, where, and how they resume."""
