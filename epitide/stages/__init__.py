"""The stages of a run as plain functions: load, call the science, store. The tasks wrap them for Prefect."""
