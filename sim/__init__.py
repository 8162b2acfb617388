"""The plant: cells, circuits, chips and boards, emulated at bus level."""
