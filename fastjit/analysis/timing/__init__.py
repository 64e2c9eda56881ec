"""How far TOAs scatter, and how much of that their shapes explain."""
