"""One reader for logs of cells and packs, load profiles and OCV tables, as people save them.

It settles small doubts by these rules:

- Total time is preferred to step time, and a cell's temperature to the board's or the air's. Two
  columns that fit equally are an error, except that the first temperature is used.
- A temperature that is always exactly 0 is ignored unless it is named. A blank temperature or
  reference SOC is interpolated, and so is a pack's probe at -40 °C or less, or over 120 °C.
- An unreadable reference SOC column is dropped. The reference is never evidence of the sign.
- In a history, each entity holds its last value, and changes within a second make one row.
- A row that is cut inside its last number shows only if that leaves fewer decimals.
"""

from service.lab.logfiles.log import Gap, Log, PackLog
from service.lab.logfiles.options import ReadOptions
from service.lab.logfiles.packs import read_pack_log
from service.lab.logfiles.reader import read_load, read_log, read_ocv_table

__all__ = [
    "Gap",
    "Log",
    "PackLog",
    "ReadOptions",
    "read_load",
    "read_log",
    "read_ocv_table",
    "read_pack_log",
]
