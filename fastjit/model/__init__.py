"""Pulsars made of Gaussian components, and simulated observations of them."""
