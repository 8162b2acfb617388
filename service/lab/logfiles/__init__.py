"""One reader for logs of cells and packs, load profiles and OCV tables, as people save them."""

from service.lab.logfiles.log import Gap, Log, PackLog
from service.lab.logfiles.options import ReadOptions
from service.lab.logfiles.reader import read_load, read_log, read_ocv_table, read_pack_log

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
