"""A pack as a BMS's bridge would publish it: `readings` go through `bridges` to the `publisher`."""
