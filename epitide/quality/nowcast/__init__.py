"""Estimating the reports that are still to come."""
