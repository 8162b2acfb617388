"""The daemon on a broker.

`publisher.serve_mqtt` sends the feed and hears commands. `discovery` describes the pack to Home
Assistant, and `access` says which commands are obeyed. `broker.connected` makes one connection, for
the command line too.
"""
