"""The DuckDB store, its migrations, and the files beside it. All SQL lives here."""
