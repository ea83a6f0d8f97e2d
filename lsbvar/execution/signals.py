"""Ctrl-C and SIGTERM, turned into a request that every fit in the process sees."""

from __future__ import annotations

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from types import FrameType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lsbvar.result import Fit

SIGNALS = (signal.SIGINT, signal.SIGTERM)
# Launchers pass on a signal that the whole process group got too. That is not a second request.
ECHO_SECONDS = 0.5

_signalled = 0.0
_stop = threading.Event()
_raising = False  # whether a signal also raises in the main thread


class Interrupted(KeyboardInterrupt):
    """A run was stopped. The message says how to resume it, and `fit` holds the draws so far."""

    fit: Fit | None = None


def stop_requested() -> bool:
    return _stop.is_set()


@contextlib.contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """Within this, Ctrl-C and SIGTERM set the event that it yields.

    Every fit, in whichever thread, then stores what it has and raises `Interrupted`. Only the main
    thread receives signals: enter this there, and wait inside it for the threads that fit. A
    second signal raises at once.
    """
    if not _in_main_thread() or signal.getsignal(signal.SIGTERM) is _handle:
        yield _stop
        return
    previous = {number: signal.signal(number, _handle) for number in SIGNALS}
    try:
        yield _stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _stop.clear()


@contextlib.contextmanager
def interruptible(raising: bool) -> Iterator[None]:
    """Whether a signal may raise in the middle of this block, which suits work that only reads."""
    global _raising
    if raising and stop_requested():
        raise Interrupted
    if not _in_main_thread():
        yield
        return
    before, _raising = _raising, raising
    try:
        yield
    finally:
        _raising = before


def _handle(number: int, frame: FrameType | None) -> None:
    global _signalled
    if not _stop.is_set():
        _signalled = time.monotonic()
        _stop.set()
        if _raising:
            raise Interrupted
    elif time.monotonic() - _signalled > ECHO_SECONDS:
        raise KeyboardInterrupt  # not Interrupted, on which the driver would store a half-step


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
