"""One reader for cell logs, load profiles and OCV tables, as cyclers and spreadsheets save them."""

from service.logs.log import Log
from service.logs.options import ReadOptions
from service.logs.reader import read_load, read_log, read_ocv_table

__all__ = ["Log", "ReadOptions", "read_load", "read_log", "read_ocv_table"]
