"""Keeping one Ctrl-C too many from costing a whole run."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def surviving_one_interrupt() -> Iterator[None]:
    """Within the block, the first Ctrl-C only prints a note. The second has its usual effect."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return

    def note(*_: object) -> None:
        signal.signal(signal.SIGINT, usual)
        print("Finishing the results. Press Ctrl-C again to discard them.", file=sys.stderr)

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
