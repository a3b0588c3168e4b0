"""Making a workspace, and declaring its sources."""
