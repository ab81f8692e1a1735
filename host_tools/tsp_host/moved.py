"""Keeps the import paths and names of earlier releases working. Nothing in this project uses them.

An old path gives the very module that has the new one, so classes are the same under both, and so is a patch.
"""

import sys
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

MOVED: dict[str, str | None] = {  # None if its contents went to several places
    "pytest_tsp.beside": "pytest_tsp.service_link",
    "pytest_tsp.witness": "pytest_tsp.observer",
    "tsp_host.acknowledgement": "tsp_safety.handover",
    "tsp_host.analysis.check_link": "tsp_host.analysis.check_node",
    "tsp_host.analysis.check_plant": "tsp_host.analysis.check",
    "tsp_host.analysis.check_supervision": "tsp_host.analysis.check_connection",
    "tsp_host.analysis.document": "tsp_host.document",
    "tsp_host.analysis.residual_charts": "tsp_host.analysis.residual_report",
    "tsp_host.analysis.stage": "tsp_host.analysis.simulation",
    "tsp_host.blocks.arguments": "tsp_host.description.block_types",
    **{
        f"tsp_host.blocks.{name}": "tsp_host.blocks.classes"
        for name in ("delayed_stop", "device_monitor", "reset", "stops", "two_channels", "two_hand")
    },
    "tsp_host.build.config.link_options": "tsp_host.build.config.node",
    "tsp_host.can_config": "tsp_host.links.kinds.can",
    "tsp_host.capture.tally": "tsp_host.capture.entry",
    "tsp_host.channel_report": "tsp_host.service.channel_report",
    "tsp_host.circuitpython": None,
    "tsp_host.circuitpython.build": "tsp_host.build.circuitpython",
    "tsp_host.circuitpython.flash": "tsp_host.flash.circuitpython",
    "tsp_host.circuitpython.ports": "tsp_host.links.usb_ports",
    "tsp_host.circuitpython.sources": "tsp_host.build.sources",
    "tsp_host.circuitpython.volumes": "tsp_host.flash.volumes",
    "tsp_host.clock": "tsp_host.links.clock",
    "tsp_host.commands.check_can": "tsp_host.links.kinds.can",
    "tsp_host.commands.check_link": "tsp_host.analysis.check_node",
    "tsp_host.commands.check_supervision": "tsp_host.analysis.check_connection",
    "tsp_host.commands.plant": None,
    "tsp_host.conformance.wire": "tsp_host.links.wire",
    "tsp_host.controller": "tsp_host.master.controller",
    "tsp_host.deploy": None,
    "tsp_host.deploy.approach": "tsp_host.flash.maintenance",
    "tsp_host.deploy.console": "tsp_host.flash.console",
    "tsp_host.deploy.folder": "tsp_host.build.folder",
    "tsp_host.deploy.image": "tsp_host.flash.image",
    "tsp_host.deploy.ownership": "tsp_host.build.ownership",
    "tsp_host.deploy.ports": "tsp_host.flash.ports",
    "tsp_host.deploy.runtime": "tsp_host.flash.runtime",
    "tsp_host.deploy.start_up": "tsp_host.build.start_up",
    "tsp_host.deploy.transfer": "tsp_host.flash.transfer",
    "tsp_host.description.can_load": "tsp_host.description.can",
    "tsp_host.description.key_source": "tsp_host.description.keys",
    "tsp_host.description.spi": "tsp_host.description.pins",
    "tsp_host.description.supervision_keys": "tsp_host.description.channel",
    "tsp_host.diagnosis": "tsp_host.master.diagnosis",
    "tsp_host.exchange": "tsp_host.master.exchange",
    "tsp_host.faults.parse": "tsp_host.faults.kinds",
    "tsp_host.gateway_config": "tsp_host.build.config.gateway",
    "tsp_host.keys": "tsp_host.description.keys",
    "tsp_host.link_options_config": "tsp_host.build.config.node",
    "tsp_host.linker": "tsp_host.build.linker",
    "tsp_host.linker.program": "tsp_host.build.linker.program",
    "tsp_host.linker.scope": "tsp_host.build.linker.scope",
    "tsp_host.links.can_config": "tsp_host.links.kinds.can",
    "tsp_host.links.can_virtual_bus": "tsp_host.links.terminal",
    "tsp_host.links.kinds.rs485": "tsp_host.links.kinds.serial",
    "tsp_host.links.layers": "tsp_host.links",
    "tsp_host.logic": "tsp_host.master.logic",
    "tsp_host.master.plant": "tsp_host.master.opening",
    "tsp_host.node_config": "tsp_host.build.config.node",
    "tsp_host.opening": "tsp_host.master.opening",
    "tsp_host.plant": "tsp_host.master.opening",
    "tsp_host.presets": "tsp_host.master.presets",
    "tsp_host.session": "tsp_host.master.session",
    "tsp_host.supervision_config": "tsp_host.build.config.supervision",
    "tsp_host.targets": "tsp_host.virtual.targets",
    "tsp_host.virtual.can_bus": "tsp_host.links.terminal",
    "tsp_host.virtual.emulator_bridge": "tsp_host.virtual.emulator.bridge",
    "tsp_host.virtual.emulator_can": "tsp_host.virtual.emulator.can",
    "tsp_host.virtual.emulator_circuitpython": "tsp_host.virtual.emulator.circuitpython",
    "tsp_host.virtual.emulator_heap": "tsp_host.virtual.emulator.heap",
    "tsp_host.virtual.emulator_ports": "tsp_host.virtual.emulator.ports",
    "tsp_host.virtual.mcp2515": "tsp_host.virtual.emulator.mcp2515",
    "tsp_host.virtual.terminal": "tsp_host.links.terminal",
    "tsp_node.handover": "tsp_safety.handover",
    "tsp_node.platforms.knock": "tsp_node.platforms.maintenance_request",
    "tsp_node.sticky": "tsp_safety.sticky",
}

# By module, the names that it no longer has, and their places now: "module", or "module:new_name".
MOVED_NAMES: dict[str, dict[str, str]] = {
    "pytest_tsp.node": {},  # only a method; see `_WithOldNames`
    "pytest_tsp.observer": {"Witness": "pytest_tsp.observer:Observer"},
    "pytest_tsp.service_link": {"Beside": "pytest_tsp.service_link:ServiceLink"},
    "tsp_host.analysis.simulation": {"Stage": "tsp_host.analysis.simulation:Simulation"},
    "tsp_host.blocks.base": {"BlockInput": "tsp_host.blocks.parts", "UNKNOWN": "tsp_host.blocks.arguments"},
    "tsp_host.blocks.classes": {
        "RestartInterlock": "tsp_host.blocks.parts",
        "TOGETHER_US": "tsp_safety.blocks.two_hand",
    },
    "tsp_host.build.config.gateway": {"Config": __name__},
    "tsp_host.build.config.node": {
        "Config": __name__,
        "application_files": "tsp_host.description.application_imports",
    },
    "tsp_host.build.config.supervision": {"Config": __name__},
    "tsp_host.capture.can_frames": {"UnreadableLog": "tsp_host.capture.can_frames:Unreadable"},
    "tsp_host.commands.check": {"summary": "tsp_host.analysis.check_node", "show": __name__},
    "tsp_host.commands.plant": {
        "downstream_lines": "tsp_host.analysis.check_node",
        **dict.fromkeys(["function_facts", "plant_advice", "plant_lines"], "tsp_host.analysis.check"),
        "open_for_run": "tsp_host.commands.run",
        "simulate": "tsp_host.commands.sim",
    },
    "tsp_host.commands.reaction": dict.fromkeys(["SCOPE", "Finding"], "tsp_host.analysis.reaction_report"),
    "tsp_host.commands.residual": dict.fromkeys(
        ["FIGURES", "SCOPE", "Result", "Section", "Subject"], "tsp_host.analysis.residual_report"
    ),
    "tsp_host.conformance.probe": {"Probe": "tsp_host.conformance.probe:ScriptedMaster"},
    "tsp_host.description.link": {"SERIAL_TYPES": __name__},
    "tsp_host.description.link_kind": {"Config": __name__},
    "tsp_host.description.table": {"LARGEST_FILE": "tsp_host.description.reading"},
    "tsp_host.faults.forge": {"format_of": "tsp_host.capture.frames"},
    "tsp_host.flash.transfer": {"ask": __name__},
    "tsp_host.links.kinds.can": {"can_lines": __name__},
    "tsp_host.timing.probe": {"Probe": "tsp_host.timing.probe:ProbeClient"},
    "tsp_host.virtual.emulator.spi": {"SpiChip": "tsp_host.virtual.devices:SpiDevice"},
    "tsp_node.application": {"Beside": "tsp_node.application:ApplicationProcess"},
    "tsp_node.platforms.maintenance_request": {"KNOCK": "tsp_node.platforms.maintenance_request:PREFIX"},
    "tsp_node.probe": {"Probe": "tsp_node.probe:TimingProbe"},
}

Config = dict[str, Any]  # new code has the types in `tsp_node.config_types`
SERIAL_TYPES = ("usb", "uart", "rs485")  # new code asks `LinkSpec.kind`


def can_lines(description: Any) -> Iterator[str]:
    if isinstance(kind := description.link.kind, resolve_name("tsp_host.links.kinds.can:Can")):
        yield from kind.lines(description)


def show(description: Any) -> None:
    print(*resolve_name("tsp_host.analysis.check_node:node_lines")(description), sep="\n")


def ask(console: Any, expression: str) -> Any:
    return console.ask(expression)


class MovedModules(MetaPathFinder, Loader):
    """The import hook that serves both tables."""

    def find_spec(self, name: str, path: Any = None, target: object = None) -> ModuleSpec | None:
        if name in MOVED:
            return ModuleSpec(name, self, is_package=MOVED[name] is None)
        spec = PathFinder.find_spec(name, path) if name in MOVED_NAMES else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _WithOldNames(name, spec.loader.path)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        if new := MOVED[module.__name__]:
            sys.modules[module.__name__] = import_module(new)
        else:
            _serve_old_names(module)


class _WithOldNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _serve_old_names(module)
        if module.__name__ == "pytest_tsp.node":
            module.Node.witness = module.Node.observer


def _serve_old_names(module: ModuleType) -> None:
    vars(module)["__getattr__"] = partial(moved_attribute, module=module.__name__)


def moved_attribute(name: str, module: str = "tsp_host") -> Any:
    """Return what an earlier release had as this attribute of the module: a name, or a submodule."""
    if place := MOVED_NAMES.get(module, {}).get(name):
        new_module, _, new_name = place.partition(":")
        return resolve_name(f"{new_module}:{new_name or name}")
    if f"{module}.{name}" in MOVED:
        return import_module(f"{module}.{name}")
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


# First, or the usual finder would load a module of a moved package a second time, under its old name.
sys.meta_path.insert(0, MovedModules())
for _loaded in sys.modules.keys() & {"tsp_host", *MOVED_NAMES}:
    _serve_old_names(sys.modules[_loaded])
