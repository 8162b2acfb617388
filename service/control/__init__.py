"""The control cycle, and its two ends at the hardware."""
