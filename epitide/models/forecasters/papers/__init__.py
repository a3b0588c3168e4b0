"""The forecasters of the three papers."""
