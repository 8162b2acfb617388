"""A cell as an equivalent circuit: `model.CellModel`, over the tables in `tables`."""
