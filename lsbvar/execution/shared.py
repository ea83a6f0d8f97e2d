"""One resource for the whole process, open for as long as any thread uses it."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Generic, TypeVar

T = TypeVar("T")


class Shared(Generic[T]):
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._stack = contextlib.ExitStack()
        self._value: T

    @contextlib.contextmanager
    def use(self, opener: Callable[[], AbstractContextManager[T]]) -> Iterator[T]:
        """The first user opens the resource with `opener`, and the last one closes it."""
        with self._lock:
            if not self._users:
                self._value = self._stack.enter_context(opener())
            self._users += 1
        try:
            yield self._value
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    del self._value
                    self._stack.close()
