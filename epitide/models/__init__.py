"""The science: forecasters, waves and scores, as functions of arrays and tables. No Prefect, DuckDB or network."""
