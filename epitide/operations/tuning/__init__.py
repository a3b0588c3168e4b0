"""Searching for better settings, checking them on later origins, and applying those that were accepted."""
