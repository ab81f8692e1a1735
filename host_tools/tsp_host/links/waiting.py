"""Waiting in real time: for a condition, or with a `select` that takes thousands of open files.

The system's `select` refuses a descriptor above 1,023. It is still tried first, since it waits to the
microsecond and takes a terminal on every system.
"""

import select as system
import selectors
import sys
import time
from collections.abc import Callable, Sequence
from types import ModuleType, SimpleNamespace
from typing import Any, TypeVar

Files = Sequence[Any]  # descriptors, or objects with `fileno`
Ready = tuple[list[Any], list[Any], list[Any]]

_Found = TypeVar("_Found")
_Selector = selectors.PollSelector if sys.platform == "linux" else selectors.DefaultSelector


def poll(look: Callable[[], _Found], seconds: float, pause_s: float = 0.2) -> _Found:
    """Call `look` until it finds something or `seconds` have passed, and return its last result."""
    end = time.monotonic() + seconds
    while not (found := look()) and time.monotonic() < end:
        time.sleep(pause_s)
    return found


def select(readers: Files, writers: Files, others: Files, timeout: float | None = None) -> Ready:
    """As `select.select`, for descriptors of any number. With a high one, `others` are never ready."""
    try:
        return system.select(readers, writers, others, timeout)
    except ValueError:
        pass
    with _Selector() as selector:
        for file in {*readers, *writers}:
            wanted = selectors.EVENT_READ * (file in readers) | selectors.EVENT_WRITE * (file in writers)
            selector.register(file, wanted)
        ready = _wait(selector, timeout)
    readable = [key.fileobj for key, events in ready if events & selectors.EVENT_READ]
    return readable, [key.fileobj for key, events in ready if events & selectors.EVENT_WRITE], []


def _wait(selector: selectors.BaseSelector, timeout: float | None) -> list[tuple[selectors.SelectorKey, int]]:
    if not timeout:
        return selector.select(timeout)
    # A selector rounds up to whole milliseconds, so the last one is slept.
    end = time.monotonic() + timeout
    if ready := selector.select(timeout - 0.001):
        return ready
    time.sleep(max(0, end - time.monotonic()))
    return selector.select(0)


def lift_select_limit(library: ModuleType) -> None:
    """Make a module of pyserial or python-can wait with `select` above. Only calls that would fail change."""
    if getattr(library, "select", None) is system:
        vars(library)["select"] = SimpleNamespace(**vars(system) | {"select": select})
