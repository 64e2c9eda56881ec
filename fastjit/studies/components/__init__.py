"""Principal components: the ways in which the pulse's shape varies."""
