"""The `[link]` table, and the URL that takes its place on the host."""

from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import parse_qsl

from ..errors import InputError
from .can import CanSpec
from .keys import KEYS, KeySource, read_key_source
from .link_kind import LINK_KINDS, LinkKind, link_kind
from .pins import Pins
from .table import Table, show


@dataclass(frozen=True)
class LinkSpec:
    """The settings of a node's link. `kind` says what they mean, and opens the link."""

    type: str
    device: str | None = None  # the host's serial port; found by its USB vendor if None
    baud: int = 115200
    slowdown: int = 1  # of the master's clock; only a URL sets it, for an emulated board
    uart: int = 0
    tx: int | None = None
    rx: int | None = None
    direction: int | None = None  # the pin that makes an RS-485 transceiver drive
    answer_us: int = 5000  # on RS-485, an answer starts within this time or is not sent
    key: KeySource | None = None
    host: str = "127.0.0.1"
    port: int = 47800
    netmask: str = "255.255.255.0"
    gateway: str = "0.0.0.0"
    can: CanSpec = CanSpec()  # noqa: RUF009 (it is frozen)
    settings: Any = None  # for a kind that needs more than the fields above; it must be immutable

    @property
    def kind(self) -> LinkKind:
        return link_kind(self.type)(self)

    @property
    def url(self) -> str:
        return self.kind.url

    def at(self, url: str | None) -> "LinkSpec":
        """Return the link to the same node, reached at `url`. Raises `InputError` for a bad URL."""
        if url is None:
            return self
        scheme, _, rest = url.partition("://") if "://" in url else ("serial", "", url)
        for kind in map(link_kind, LINK_KINDS):
            if scheme.lower() in kind.other_schemes:
                scheme, rest = kind.url_form.partition("://")[0], url
        place, _, query = rest.partition("?")
        options = dict(parse_qsl(query, keep_blank_values=True))
        try:
            spec = replace(self, type=self._type_for(scheme.lower())).kind.at(place, options)
            if options:
                raise ValueError(f"{show(next(iter(options)))} is not an option of this link")
        except ValueError as error:
            *forms, last = sorted({link_kind(name).url_form for name in LINK_KINDS}, reverse=True)
            raise InputError(f"link {show(url)}: {error}; write {', '.join(forms)} or {last}") from None
        return spec

    def _type_for(self, scheme: str) -> str:
        """This link's own type if it has that scheme, or else the first with it that is not the console."""
        for name in self.type, *(name for name in LINK_KINDS if not link_kind(name).on_console):
            if link_kind(name).url_form.startswith(f"{scheme}://"):
                return name
        raise ValueError("this kind of link is not known")


def number(name: str, text: str, low: int, high: int) -> int:
    """Return the value of a URL's option. Raises `ValueError` unless it is from `low` to `high`."""
    if not (text.isdecimal() and len(text) < 12 and low <= int(text) <= high):
        raise ValueError(f"{name} must be a number from {low} to {high}")
    return int(text)


def read_link(table: Table, pins: Pins, runtime: str = "micropython") -> LinkSpec:
    """Check a `[link]` table and claim its pins. An empty one means USB. Raises `InputError`."""
    key = read_key_source(table)
    table = Table({k: v for k, v in table.values.items() if k not in KEYS}, table.path, table.place)
    name: str = table.choice("type", LINK_KINDS) if table.values else "usb"
    return LinkSpec(name, key=key, **link_kind(name).read(table, pins, runtime))
