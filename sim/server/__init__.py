"""The plant in real time: `server.Server` serves its SPI and CAN buses over TCP."""
