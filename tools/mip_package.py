"""Prints package.json: the firmware's modules, but for those that only other runtimes use."""

import json
from pathlib import Path

from tsp_node import VERSION

FIRMWARE = Path(__file__).parents[1] / "firmware"
ELSEWHERE = (
    "config_types",
    "crc_thumb",
    "sha256_thumb",
    "circuitpython",
    "blinka",
    "cpython",
    "virtual",
    "digital_pins",
    "wifi_udp",
    "sabotage",  # only tsp selftest may put it on a board
)

names = sorted(path.relative_to(FIRMWARE).as_posix() for path in FIRMWARE.rglob("*.py"))
urls = [
    json.dumps([name, f"firmware/{name}"]) for name in names if not any(word in name for word in ELSEWHERE)
]
print(f'{{\n  "version": "{VERSION}",\n  "urls": [\n    ' + ",\n    ".join(urls) + "\n  ]\n}")
