"""Logs of packs, as BMSes write them.

Each file or sheet is read as a part, with a series for each of its quantities. The parts are put
on one time line, and only then is anything mended, so that it is the same however a log was split.
"""

from service.lab.logfiles.packs.reader import read_pack_log

__all__ = ["read_pack_log"]
