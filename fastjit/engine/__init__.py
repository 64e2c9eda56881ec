"""Cutting a cube into tasks, and running them on threads or a cluster."""
