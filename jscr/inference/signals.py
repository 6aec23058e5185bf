"""Holding a signal back until the work in hand is safe. Only the main thread gets signals."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def holding_one_interrupt(note: str = "") -> Iterator[threading.Event]:
    """The first Ctrl-C only sets the event and prints the note. The second has its usual effect."""
    usual: Any = signal.getsignal(signal.SIGINT)
    pressed = threading.Event()

    def hold(*_: object) -> None:
        signal.signal(signal.SIGINT, usual)
        pressed.set()
        if note:
            print(note, file=sys.stderr)

    with _handling(signal.SIGINT, hold, wanted=callable(usual)):
        yield pressed


@contextmanager
def holding_termination(received: threading.Event) -> Iterator[None]:
    """SIGTERM only sets the event, unless the program that called jscr has its own use for it."""
    unclaimed = signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    with _handling(signal.SIGTERM, lambda *_: received.set(), wanted=unclaimed):
        yield


@contextmanager
def _handling(number: int, handler: Any, wanted: bool) -> Iterator[None]:
    if not wanted or threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, usual)
