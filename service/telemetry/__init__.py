"""What outsiders see and send. Nothing here can hold up control.

`state` has the payload that MQTT, the dashboard and the terminal all show, and `feed` hands it out
with the events. Commands from every channel pass `dispatcher`. `schemas` writes docs/schemas.
"""
