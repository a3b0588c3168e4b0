"""The parts behind `sources.fetch`: addresses, credentials, HTTP, paging, and the comparison with the last delivery."""
