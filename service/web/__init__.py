"""The dashboard, its commands, metrics and health, over HTTP."""
