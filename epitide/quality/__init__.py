"""From reported numbers to model-ready series, with a record of every adjustment. No Prefect, DuckDB or network."""
