"""State of charge, capacity and resistance of every cell, each with its uncertainty."""
