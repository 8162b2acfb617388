"""Deciding when to move charge, and through which channels."""
