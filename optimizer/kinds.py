"""Finds each kind of device's code from the kind's name."""

from importlib import import_module
from typing import Any

from config.site.site import KINDS


def classes_by_kind(package: str, suffix: str) -> dict[str, Any]:
    """Such as the class `TapChanger<suffix>` in `<package>.tap_changer`. A kind with nothing to plan has none."""
    return {
        kind.kind: getattr(import_module(f"{package}.{kind.kind}"), kind.__name__ + suffix)
        for kind in KINDS.values()
        if kind.plan_key
    }
