"""What the daemon keeps on disk: its state, and flight recordings."""
