"""The settings in `epitide.toml`: their schema, and reading and editing the file."""
