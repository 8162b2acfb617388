"""Packs on a broker, as seen from a terminal.

`screen.show` serves `cellbalance watch`, and `request.ask` serves `cellbalance send`.
"""
