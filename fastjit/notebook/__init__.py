"""What a user holds in Python: results that can be indexed, shown and plotted."""
