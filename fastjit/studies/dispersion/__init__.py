"""A TOA and a DM for each group of rows."""
