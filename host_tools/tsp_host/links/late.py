"""A link whose port is not there yet."""

import threading
from collections.abc import Callable

from ..errors import LinkError, TspError
from .base import Layer, Link
from .clock import Clock
from .serial import Port, SerialLink

_RETRY_S = 0.2


class LateLink(Layer):
    """Silent until `opener` succeeds. It is tried in the background, since opening a port can block."""

    def __init__(
        self, opener: Callable[[], Link], error: LinkError, name: str, baud: int | None, clock: Clock
    ) -> None:
        port = Port()
        port.clock, port.problem = clock, str(error)
        super().__init__(SerialLink(port, name, baud))
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._retry, args=(opener, port), daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        super().close()

    def _retry(self, opener: Callable[[], Link], port: Port) -> None:
        while not self._closed.wait(_RETRY_S):
            try:
                self.inner = opener()
            except TspError as error:
                port.problem = str(error)
            else:
                self.name, self.shared = self.inner.name, self.inner.shared
                return
