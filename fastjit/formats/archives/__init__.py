"""Fold-mode PSRFITS."""
