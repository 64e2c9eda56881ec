"""TOA scatter against S/N."""
