"""What a publication holds: its manifest, its tables, and the content of its pages."""
