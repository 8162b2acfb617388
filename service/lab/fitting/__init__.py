"""Cell models from test data.

`fit` places each log on the SOC axis and solves for the tables. `report` says how well they fit.
"""

from service.lab.fitting.build import fit

__all__ = ["fit"]
