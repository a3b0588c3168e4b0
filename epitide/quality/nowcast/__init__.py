"""Correcting the newest periods for late reports."""
