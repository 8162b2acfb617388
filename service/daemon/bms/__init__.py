"""A BMS's feed over MQTT, as one more source of measurements.

`kinds` has a row for each bridge. `listener` brings the messages, `decoder` turns them into values,
`sets` puts together the cells that were read at one moment, and `source` hands those to the loop.
"""
