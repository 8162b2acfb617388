"""Settings of the interpreter and the allocator that suit a control loop with jobs beside it."""

import ctypes
import importlib
import sys

# By default a job could keep the interpreter for 5 ms, each time that the control loop lets it go.
SWITCH_INTERVAL_S = 0.0001
# glibc would keep each thread's freed arrays for that thread, which is 17 MB more at 384 cells.
M_MMAP_THRESHOLD, RETURNED_BYTES = -3, 2**18


def tune_process() -> None:
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(M_MMAP_THRESHOLD, RETURNED_BYTES)
    importlib.import_module("numpy.ma")  # or the first median would, in the middle of a cycle
