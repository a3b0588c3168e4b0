"""The published pages and the exported tables."""
