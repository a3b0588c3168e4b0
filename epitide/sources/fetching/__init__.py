"""The parts behind `sources.fetch`: addresses and their secrets, HTTP, and paging."""
