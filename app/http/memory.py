"""Gives freed memory back to the system."""

import ctypes
import threading

_DELAY = 2  # seconds; by then, requests under way have let go of the old generation


def trim_soon() -> None:
    """Has glibc return its free memory to the system after a short delay.

    Otherwise glibc keeps what start-up or a replaced overlay took, and a worker grows.
    """
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        timer = threading.Timer(_DELAY, trim, (0,))
        timer.daemon = True
        timer.start()
