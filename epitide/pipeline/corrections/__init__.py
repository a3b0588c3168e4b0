"""Taking back a delivery, or a wrong way of reading one.

`rebuilding` stores a source again as it should have been, voids what was made from it, and puts a warning on the
publications that were made meanwhile. `redoing` then does every run since once more.
"""
