"""Looking after what a workspace has stored."""
