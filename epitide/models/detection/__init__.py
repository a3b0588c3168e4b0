"""What a series is doing now."""
