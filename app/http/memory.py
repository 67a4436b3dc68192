"""Gives freed memory back to the system."""

import ctypes
import threading

_DELAY = 2  # seconds; by then, requests under way have let go of the old generation


def trim_soon() -> None:
    """glibc would keep what starting or a replaced overlay took, and a worker would grow."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        timer = threading.Timer(_DELAY, trim, (0,))
        timer.daemon = True
        timer.start()
