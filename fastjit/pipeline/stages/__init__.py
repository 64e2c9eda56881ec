"""The stages of `analyze`."""
