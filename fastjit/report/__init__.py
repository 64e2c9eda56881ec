"""Saved results to sentences, figures and one HTML page. Nothing here sees the cube."""
