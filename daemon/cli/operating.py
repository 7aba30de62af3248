"""The commands for a site whose daemon runs."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from daemon.cli.options import NOT_IN_ORDER, AsJson, SitePath

app = typer.Typer()
ctl = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
app.add_typer(ctl, name="ctl", help="Change a running site. Needs an operator's token in MICROGRIDD_TOKEN.")

Target = Annotated[str, typer.Argument(metavar="SITE.toml|URL", help="The daemon's site file, or its URL.")]
Minutes = Annotated[float, typer.Option(help="Until it expires.")]
Reason = Annotated[str, typer.Option(help="For the audit trail.")]
Confirm = Annotated[bool, typer.Option("--confirm", help="Accept the loss of supply that it warns of without this.")]
Number = Annotated[int, typer.Argument(help="As `microgridd status` shows it.")]
Moment = Annotated[str | None, typer.Option(metavar="TIME", help="ISO, and local to the site unless it says.")]
TAKES_NEGATIVES = {"ignore_unknown_options": True}


@app.command()
def status(target: Target, as_json: AsJson = False) -> None:
    """Show what a running site is doing. Exits with 1 on a critical alarm."""
    from daemon.cli.commands.operate import show_status

    if not show_status(target, as_json):
        raise typer.Exit(NOT_IN_ORDER)


@app.command()
def health(target: Target) -> None:
    """Exit with 0 if both of the daemon's loops are alive. Needs no token."""
    from daemon.cli.commands.client import Client

    alive = Client(target).ask("GET", "/healthz").is_success
    print("healthy" if alive else "a loop has stopped")
    raise typer.Exit(0 if alive else NOT_IN_ORDER)


@app.command()
def token(
    site: SitePath,
    name: Annotated[str, typer.Argument(help="Whose it is, for the audit trail.")],
    role: Annotated[Literal["operator", "viewer"], typer.Option()] = "operator",
) -> None:
    """Print a new token, and add its hash to the site file. It counts from the next start or reload."""
    from daemon.cli.commands.token import add_token

    print(add_token(site, name, role))


@app.command()
def export(
    site: SitePath,
    table: Annotated[Literal["measurements", "loads", "cycles", "writes", "events"], typer.Option()] = "measurements",
    since: Moment = None,
    until: Moment = None,
) -> None:
    """Print the site's history as CSV."""
    from daemon.cli.commands.history import export_table

    export_table(site, table, since, until)


@app.command()
def backup(site: SitePath, file: Annotated[Path, typer.Argument(metavar="FILE", help="The new copy.")]) -> None:
    """Copy the site's database, also while the daemon runs."""
    from daemon.cli.commands.history import back_up

    back_up(site, file)


@ctl.command()
def mode(
    target: Target, mode: Literal["advisory", "control", "hold"], minutes: Minutes = 60, reason: Reason = ""
) -> None:
    """Write nothing, write the plans, or hold the present command."""
    _override(target, kind="mode", mode=mode, minutes=minutes, reason=reason)


@ctl.command()
def out_of_service(
    target: Target, device: str, minutes: Minutes = 60, reason: Reason = "", confirm: Confirm = False
) -> None:
    """Bring a device to rest, and plan without it. This is no lock-out."""
    _override(target, kind="out_of_service", device=device, minutes=minutes, reason=reason, confirm=confirm)


@ctl.command(context_settings=TAKES_NEGATIVES)
def pin(
    target: Target,
    device: str,
    point: str,
    value: float,
    minutes: Minutes = 60,
    reason: Reason = "",
    confirm: Confirm = False,
) -> None:
    """Fix a device's run, ref_kw, limit_kw, close or target_position."""
    _override(
        target, kind="pin", device=device, point=point, value=value, minutes=minutes, reason=reason, confirm=confirm
    )


@ctl.command()
def limit(
    target: Target, way: Literal["import", "export"], kw: float, minutes: Minutes = 60, reason: Reason = ""
) -> None:
    """Limit the exchange with the grid."""
    _override(target, kind="exchange_limit", point=f"max_{way}_kw", value=kw, minutes=minutes, reason=reason)


@ctl.command()
def island(target: Target, start: str, minutes: Minutes = 60, reason: Reason = "") -> None:
    """Get ready for an island from START, such as 2026-06-17T13:00. You open the breaker, unless the daemon may."""
    _override(target, kind="island", start=start, minutes=minutes, reason=reason)


@ctl.command()
def sequence(
    target: Target,
    action: Literal["start", "hold", "abort"],
    name: Literal[
        "islanding", "forming", "black_start", "load_shedding", "reclose", "reconnection", "joining", "separation"
    ],
    minutes: Minutes = 60,
    reason: Reason = "",
) -> None:
    """Start a sequence now, hold it at its step, or abort it and keep it from running."""
    _override(target, kind="sequence", sequence=name, action=action, minutes=minutes, reason=reason)


@ctl.command()
def order(
    target: Target,
    order: Literal["disconnect", "no_reconnection", "no_action", "min_power_factor"],
    value: Annotated[float | None, typer.Argument(help="The power factor.")] = None,
    minutes: Minutes = 60,
    reason: Reason = "",
) -> None:
    """Enter an order that the utility has given. For its limits in kW, use `limit`."""
    _override(target, kind="order", order=order, value=value, minutes=minutes, reason=reason)


@ctl.command()
def cancel(target: Target, number: Number) -> None:
    """End an override."""
    print(f"Cancelled: {_call(target, 'DELETE', f'/overrides/{number}')['text']}.")


@ctl.command()
def acknowledge(target: Target, number: Number) -> None:
    """Say that an alarm has been seen."""
    print(f"Acknowledged: {_call(target, 'POST', f'/alarms/{number}/acknowledge')['text']}.")


@ctl.command()
def plan_now(target: Target) -> None:
    """Start a cycle."""
    print(f"{_call(target, 'POST', '/plan')['detail'].capitalize()}.")


@ctl.command()
def reload(target: Target) -> None:
    """Read the site's files again. If they are bad, the old ones stay in force."""
    print(f"{_call(target, 'POST', '/reload')['detail'].capitalize()}.")


def _override(target: str, **request: object) -> None:
    from daemon.cli.commands.operate import override

    override(target, **request)


def _call(target: str, method: str, path: str) -> dict[str, str]:
    from daemon.cli.commands.client import Client

    return dict(Client(target).call(method, path))
