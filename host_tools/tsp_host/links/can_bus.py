"""One of python-can's buses, which survives garbage and gives its serial port back whatever happens."""

import contextlib
import sys
import time
from typing import Any

import can

from ..description.can import CanSpec
from ..errors import InputError, LinkError
from .can_rate import OtherRate, driver_settings
from .can_slcan import Slcan
from .ports import HostPort, lend, open_port
from .ports.system import canonical_name
from .waiting import lift_select_limit

_SERIAL_INTERFACES = ("slcan", "robotell", "serial", "seeedstudio")
_FAILING_S = 0.25  # with nothing but errors from a driver, until its adapter counts as gone
_POLL_S = 0.05


def serial_device(spec: CanSpec) -> str | None:
    """Return the serial port that the adapter is on, if it is on one."""
    return spec.channel.partition("@")[0] if spec.interface in _SERIAL_INTERFACES else None


def adapter_key(spec: CanSpec) -> tuple[str, str]:
    """Return a value that is the same for all names of one adapter."""
    device = serial_device(spec)
    return spec.interface, canonical_name(device) if device else spec.channel


class CanBus:
    """A bus that can be opened again after `close`. One thread may receive while another sends."""

    def __init__(self, spec: CanSpec) -> None:
        self.spec = spec
        self.driver: can.BusABC | None = None  # None while it is closed
        self._port: HostPort | None = None
        self._failing_since: float | None = None

    def open(self) -> None:
        """Raises `InputError` for an unknown interface, and `LinkError` if the adapter cannot be used."""
        spec = self.spec
        if spec.interface not in can.VALID_INTERFACES:
            known = ", ".join(sorted(can.VALID_INTERFACES))
            raise InputError(f"link {spec.url}: python-can has no such interface; use one of: {known}")
        device = serial_device(spec)
        try:
            settings = driver_settings(spec)
            driver = (
                self._open_on_port(device, settings) if device else can.Bus(ignore_config=True, **settings)
            )
        except Exception as error:  # each vendor's library has its own
            self.release_port()
            if refusal := next((cause for cause in _causes(error) if isinstance(cause, OtherRate)), None):
                raise LinkError(f"cannot open {spec.url}: {refusal}") from None
            ours = next((cause for cause in _causes(error) if isinstance(cause, LinkError)), None)
            why = str(ours).removeprefix(f"cannot open {device}: ") if ours else error
            raise LinkError(f"cannot open {spec.url}: {why}; name the adapter with --link") from None
        lift_select_limit(sys.modules[type(driver).__module__])
        self.driver, self._failing_since = driver, None

    def receive(self) -> can.Message | None:
        """Wait briefly for a frame. Garbage gives None. Raises `LinkError` if the adapter has gone."""
        driver, port = self.driver, self._port
        try:
            message = driver.recv(_POLL_S) if driver else None
            if port and not message:
                _ = port.in_waiting  # this fails on an unplugged port, which one driver keeps to itself
        except Exception as error:
            if any(isinstance(cause, OSError) for cause in _causes(error)) if port else self._keeps_failing():
                raise LinkError(f"{self.spec.url} has gone away") from None
            return None
        self._failing_since = None
        return message

    def rival(self) -> str | None:
        """Return a message if another program seems to be reading the adapter's port."""
        return port.problem() if (port := self._port) else None

    def close(self) -> None:
        driver, self.driver = self.driver, None
        with contextlib.suppress(Exception):
            if driver:
                driver.shutdown()
        self.release_port()  # slcan leaves it open if its last command cannot be written

    def release_port(self) -> None:
        """Close the serial port, even under a driver that hangs."""
        port, self._port = self._port, None
        if port:
            port.close()

    def _open_on_port(self, device: str, settings: dict[str, Any]) -> Any:
        if self.spec.interface == "seeedstudio":  # it takes no URL, so its port is exchanged afterwards
            open_port(device).close()  # or the driver would set up an adapter that is in use
            driver: Any = can.Bus(ignore_config=True, **settings | {"channel": device})
            driver.ser.flush()
            driver.ser.close()
            driver.ser = self._port = open_port(device, driver.ser.baudrate, driver.ser.timeout)
            return driver
        with lend(device) as (url, port):
            self._port = port
            settings["channel"] = url + self.spec.channel.removeprefix(device)
            if self.spec.interface == "slcan":
                return Slcan(**settings)
            return can.Bus(ignore_config=True, **settings)

    def _keeps_failing(self) -> bool:
        now = time.monotonic()
        if self._failing_since is None:
            self._failing_since = now
        elif now - self._failing_since > _POLL_S:
            time.sleep(0.001)  # a burst of garbage is over by now, and a dead driver must not take a core
        return now - self._failing_since > _FAILING_S


def _causes(error: BaseException | None) -> list[BaseException]:
    return [error, *_causes(error.__cause__)] if error else []
