"""Stopping safely: signals that are held back, and threads that can be left behind."""

import operator
import queue
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from jscr.streams import tolerant

# A scheduler's request to end, and a closed terminal, which Windows does not signal.
_TERMINATIONS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_held: list[int] = []
T = TypeVar("T")
_NAME = "jscr worker"


@contextmanager
def holding_one_interrupt(note: str = "") -> Iterator[threading.Event]:
    """The first Ctrl-C only sets the event and prints the note. The second has its usual effect."""
    usual: Any = signal.getsignal(signal.SIGINT)
    pressed = threading.Event()

    def hold(*_: object) -> None:
        signal.signal(signal.SIGINT, usual)
        pressed.set()
        if note:
            print(note, file=tolerant(sys.stderr))

    with _handling(signal.SIGINT, hold, wanted=callable(usual)):
        yield pressed


@contextmanager
def holding_termination() -> Iterator[None]:
    """SIGTERM and SIGHUP are only noted, unless they are ignored, as by nohup, or have handlers."""
    with ExitStack() as handlers:
        if _in_main_thread():
            handlers.callback(_held.clear)
        for number in _TERMINATIONS:
            is_default = signal.getsignal(number) == signal.SIG_DFL
            handlers.enter_context(_handling(number, lambda got, _: _held.append(got), is_default))
        yield


def held_termination() -> signal.Signals | None:
    """The signal that `holding_termination` is holding back from this thread, if any."""
    return signal.Signals(_held[0]) if _held and _in_main_thread() else None


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def _handling(number: int, handler: Any, wanted: bool) -> Iterator[None]:
    if not (wanted and _in_main_thread()):
        yield
        return
    usual = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, usual)


def in_threads(
    tasks: Iterable[Callable[[], T]],
    at_once: int,
    while_waiting: Callable[[], None] = lambda: None,
    seconds_between_looks: float = 0.1,
) -> Generator[tuple[int, T], None, None]:
    """Yield each task's position and result as it ends. `while_waiting` may raise, to give up.

    Unlike a ThreadPoolExecutor, nothing waits for the tasks in hand once the generator is closed,
    not even the interpreter's exit. No further task is begun.
    """
    streams = (map(operator.call, [task]) for task in tasks)
    return from_threads(streams, at_once, while_waiting, seconds_between_looks)


def from_threads(
    tasks: Iterable[Iterator[T]],
    at_once: int,
    while_waiting: Callable[[], None] = lambda: None,
    seconds_between_looks: float = 0.1,
) -> Generator[tuple[int, T], None, None]:
    """As `in_threads`, for tasks that are lazy iterators and have any number of results."""
    numbered, taking, closed = enumerate(tasks), threading.Lock(), threading.Event()
    outcomes: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def take() -> tuple[int, Iterator[T]] | None:
        with taking:
            return None if closed.is_set() else next(numbered, None)

    def work() -> None:
        try:
            for at, task in iter(take, None):
                for result in task:
                    outcomes.put((at, result))
        except BaseException as error:
            outcomes.put(error)
        outcomes.put(None)

    threads = [threading.Thread(target=work, name=_NAME, daemon=True) for _ in range(at_once)]
    try:
        for thread in threads:
            thread.start()
        while at_once:
            try:
                outcome = outcomes.get(timeout=seconds_between_looks)
            except queue.Empty:
                while_waiting()
                continue
            if isinstance(outcome, BaseException):
                raise outcome
            if outcome is None:
                at_once -= 1
            else:
                yield outcome
        for thread in threads:
            thread.join()
    finally:
        closed.set()


def any_left_running() -> bool:
    return any(thread.name == _NAME for thread in threading.enumerate())
