"""The daemon: it measures, estimates, plans, gates, commands and publishes."""
