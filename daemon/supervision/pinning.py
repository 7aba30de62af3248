"""Puts overrides on a command that no plan has made with them: a held one, or a fallback's."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from adapters.field.modbus.device import CASTS
from config.site.site import Site
from daemon.operations.overrides import InForce
from optimizer.command import Command

KINDS = ("generators", "pv", "taps", "batteries", "loads", "flexible_loads")
AT_REST = {"run": 0, "ref_kw": 0, "ref_kvar": 0, "limit_kw": 0}


def overridden(site: Site, command: Command, in_force: InForce) -> Command:
    """With no plan to say that it is safe, an island's units are neither stopped nor given a fixed power by a pin."""
    changes: dict[str, Mapping[str, float]] = {}
    for (name, point), pin in in_force.pins(site).items():
        if not (command.islanded and (point == "ref_kw" or (point == "run" and not pin.value))):
            changes[name] = {"run": 1, point: pin.value}
    changes |= dict.fromkeys(in_force.out_of_service, AT_REST)

    def changed(name: str, setpoints: Any) -> Any:
        asked = changes.get(name, {})
        return replace(
            setpoints, **{f.name: CASTS.get(f.type, float)(asked[f.name]) for f in fields(setpoints) if f.name in asked}
        )

    kinds: dict[str, Any] = {kind: {n: changed(n, s) for n, s in getattr(command, kind).items()} for kind in KINDS}
    return replace(command, **kinds)
