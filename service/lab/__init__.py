"""Work on files, with no hardware.

`logfiles` reads people's logs. `fitting` makes a cell model of them, `tracking` follows one cell's
SOC and `survey` a whole pack's. `recordings` replays and exports flight recordings,
`ideal_pack` plans on the ideal model, and `usual_hardware` fits out a pack that has none.
"""
