"""Packs, as seen from a terminal.

`screen.show` serves `cellbalance watch`, and `cellbalance send` has `request.ask` for MQTT and
`post.post` for HTTP.
"""
