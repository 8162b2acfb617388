"""The dashboard, its commands, metrics and health, over HTTP.

`server.serve_web` listens, `routes` answers and `guard` says who may. The page is in `static`.
"""
