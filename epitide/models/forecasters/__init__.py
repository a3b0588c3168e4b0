"""The built-in forecasters. `epitide.models.registry` loads each one by name, only when it is needed."""
