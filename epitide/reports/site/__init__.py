"""The published site. `content` is what it shows, and `writing` puts it on disk."""
