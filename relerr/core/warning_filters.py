"""Muting warnings in one thread, and leaving the process's warning filters as they were.

`warnings.catch_warnings` cannot do either. It swaps the filters of all threads, and two threads
that overlap put back each other's.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _ThisThread(threading.local):
    muted: tuple[type[Warning], ...] = ()


_this_thread = _ThisThread()


class _AsksTheThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, _this_thread.muted)


class _MutedHere(Warning, metaclass=_AsksTheThread):
    """A filter for this category matches whatever the thread that warns has muted."""


_MUTE = ("ignore", None, _MutedHere, None, 0)  # as `simplefilter` enters it: any text, anywhere


class _Keeper:
    """The first thread in notes the filters, and the last one out puts them back."""

    def __init__(self) -> None:
        self._lock, self._callers = threading.RLock(), 0
        self._list: Any = []
        self._entries: list[Any] = []

    @contextmanager
    def keeping(self) -> Iterator[None]:
        with self._lock:
            if is_first := self._callers == 0:
                self._list, self._entries = warnings.filters, list(warnings.filters)
            self._callers += 1
        try:
            yield
        finally:
            with self._lock:
                self._callers -= 1
                if self._callers == 0:
                    self._put_back(is_first)

    def add_mute(self) -> None:
        with self._lock:
            if list(warnings.filters[:1]) != [_MUTE]:
                warnings.simplefilter("ignore", _MutedHere)

    def _put_back(self, is_first: bool) -> None:
        self._list[:] = self._entries
        if is_first:
            warnings.filters = self._list
        elif warnings.filters is not self._list:
            # Some thread has swapped the list. If that was the first caller, leaving its own
            # catch_warnings, the filters that it had there must not come back: so only remove.
            warnings.filters = [each for each in self._entries if each in warnings.filters]


_keeper = _Keeper()


@contextmanager
def filters_kept() -> Iterator[None]:
    """No trace is left of the filters that libraries add as they load or run."""
    with _keeper.keeping():
        _keeper.add_mute()  # a change of the filters also lets a warning be shown again
        yield


@contextmanager
def muted(category: type[Warning] = Warning) -> Iterator[None]:
    """Such warnings are not shown if this thread gives them."""
    before = _this_thread.muted
    with filters_kept():
        _this_thread.muted = (*before, category)
        try:
            yield
        finally:
            _this_thread.muted = before
