"""Finds each kind of device's code from the kind's name."""

from importlib import import_module
from typing import Any

from config.devices.device import Device
from config.site.site import KINDS


def class_of(kind: type[Device], package: str, suffix: str) -> Any:
    """Such as the class `TapChanger<suffix>` in `<package>.tap_changer`."""
    return getattr(import_module(f"{package}.{kind.kind}"), kind.__name__ + suffix)


def classes_by_kind(package: str, suffix: str) -> dict[str, Any]:
    """A kind with nothing to plan has none."""
    return {kind.kind: class_of(kind, package, suffix) for kind in KINDS.values() if kind.plan_key}
