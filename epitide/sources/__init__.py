"""Fetching sources and reading their files. Presets are data files."""
