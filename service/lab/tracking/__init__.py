"""The estimator over one cell's log: `track.replay_log` runs it, and `report` shows it."""
