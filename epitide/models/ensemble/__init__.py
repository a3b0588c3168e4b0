"""The headline forecast, combined from the members'."""
