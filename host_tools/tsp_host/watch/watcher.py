"""What the page, the log and the terminal share: a thread that follows a controller."""

import threading
from abc import abstractmethod
from collections.abc import Sequence

from ..closing import Closing
from ..master.controller import Controller
from ..master.feed import Feed
from .picture import Update
from .translation import Translation

_LAST_WORDS_S = 3  # how long `close` waits for a watcher that is stuck


class Watcher(Closing):
    """Closes with its controller, after the outputs are safe, or earlier by `close`."""

    every_s = 0.05

    def __init__(self, controller: Controller) -> None:
        self.translation = Translation(controller)
        self._feed = Feed(controller.feeds)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._follow, name=f"tsp {type(self).__name__}", daemon=True)
        controller.resources.callback(self.close)
        self._thread.start()

    @abstractmethod
    def show(self, updates: Sequence[Update], last: bool) -> None:
        """Called every `every_s`, with updates or without. It may take as long as it likes."""

    def close(self) -> None:
        if not self._closing.is_set():
            self._feed.close()
            self._closing.set()
            self._thread.join(_LAST_WORDS_S)

    def _follow(self) -> None:
        last = False
        while not last:
            last = self._closing.wait(self.every_s)
            self.show([self.translation.update(*taken) for taken in self._feed.take()], last)
