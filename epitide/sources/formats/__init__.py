"""From a file's bytes to a table of text cells. A format is one subclass of `Table`, chosen in `opening`."""
