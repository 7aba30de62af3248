"""`microgridd status` and `microgridd ctl`: a running site, from a terminal."""

import json
import math
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from config.errors import InputError
from config.site.orders import Orders
from daemon.cli.commands.client import Client
from daemon.cli.commands.tables import console, table


def show_status(target: str, as_json: bool) -> bool:
    """Returns whether it is healthy, with no critical alarm."""
    status = Client(target).call("GET", "/status")
    if as_json:
        print(json.dumps(status))
    else:
        _print_status(status)
    return bool(status["healthy"]) and not any(a["active"] and a["severity"] == "critical" for a in status["alarms"])


def override(target: str, **request: Any) -> None:
    if not all(math.isfinite(value) for value in request.values() if isinstance(value, float)):
        raise InputError("refused", "", "a number is not finite")
    client = Client(target)
    status = client.call("GET", "/status")
    if "start" in request:
        request["start"] = _start(request["start"], status)
    made = client.call("POST", "/overrides", request)
    print(f"Override {made['id']}: {made['text']}, until {_local(made['expires'], status)}.")
    if made["confirmed"]:
        print(f"Confirmed: {made['loss']['text']}.")
    elif made["loss"]:
        print(f"{made['loss']['text']}, if it stops. So it runs on. To stop it all the same, repeat with --confirm.")


def _start(text: str, status: dict[str, Any]) -> str:
    try:
        start = datetime.fromisoformat(text)
    except ValueError:
        raise InputError("START", "", f"should be a date and time such as 2026-06-17T13:00, not {text!r}") from None
    return start.replace(tzinfo=start.tzinfo or ZoneInfo(status["timezone"])).isoformat()


def _local(time: str, status: dict[str, Any]) -> str:
    return f"{datetime.fromisoformat(time).astimezone(ZoneInfo(status['timezone'])):%Y-%m-%d %H:%M}"


def _print_status(status: dict[str, Any]) -> None:
    out, grid = console(), {None: "breaker unknown", True: "ISLAND", False: "on the grid"}[status["islanded"]]
    if not any(device["kind"] == "grid" for device in status["devices"]):
        grid = "off-grid"
    basis = (status["rung"] or "no cycle yet").replace("_", " ")
    sick = "" if status["healthy"] else ", A LOOP HAS STOPPED"
    out.print(f"{status['site']} at {_local(status['time'], status)}: {status['mode']} mode, {grid}, {basis}{sick}")
    devices = table("device", "condition", "measured", "commanded", text_columns=4)
    for device in status["devices"]:
        shown = ("  ".join(f"{k} {v:z.5g}" for k, v in device[key].items()) for key in ("measurements", "command"))
        devices.add_row(device["name"], device["condition"] or "", *shown)
    out.print(devices)
    for name, origin in status["forecasts"].items():
        out.print(f"Forecast of {name}: {', '.join(f'{s} {share:.0%}' for s, share in origin['shares'].items())}")
    for run in status.get("sequences", ()):
        place = f" at {run['place']}" if run["place"] else ""
        held = " (held)" * run["held"]
        out.print(f"Sequence {run['name']}{place}: {run['step']}{held}, since {_local(run['since'], status)}")
    if (orders := Orders(**status.get("orders", {}))) != Orders():
        out.print(f"The utility's orders: {orders}")
    for made in status["overrides"]:
        text = made["text"] + " (set aside)" * (made["id"] in status.get("set_aside", ()))
        text += " (confirmed)" * bool(made["confirmed"])
        out.print(f"Override {made['id']}: {text}, by {made['who']}, until {_local(made['expires'], status)}")
    for alarm in status["alarms"]:
        state = (alarm["severity"] if alarm["active"] else "over") + ", acknowledged" * bool(alarm["acknowledged_by"])
        out.print(f"Alarm {alarm['id']} ({state}) from {_local(alarm['since'], status)}: {alarm['text']}")
    if not status["alarms"]:
        out.print("No alarms.")
