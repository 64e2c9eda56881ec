"""Estimates, the declaration of each result, and storing them."""
