"""The DuckDB files themselves: opening, migrating and copying them."""
