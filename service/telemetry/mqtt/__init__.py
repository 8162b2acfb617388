"""The daemon on a broker.

`publisher.serve_mqtt` sends the feed and hears commands. `discovery` describes the pack to Home
Assistant. `broker.connected` makes one connection, for the command line too.
"""
