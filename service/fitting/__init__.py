"""Cell models from test data."""

from service.fitting.build import fit

__all__ = ["fit"]
