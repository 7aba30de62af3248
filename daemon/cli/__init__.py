"""The `microgridd` command. Each command imports what it needs when it runs, so that the others start fast."""

import io
import os
import sys
from typing import Annotated, Literal

import typer

from config.errors import InputError, PassingError
from daemon.cli import logs, operating, running, studying
from daemon.cli.options import BAD_INPUT, NOT_IN_ORDER

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for commands in (studying, running, operating):
    app.add_typer(commands.app)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"microgridd {version('microgridd')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
    log_format: Annotated[Literal["text", "json"], typer.Option(envvar="MICROGRIDD_LOG_FORMAT")] = "text",
) -> None:
    """Control a micro-grid with exact AC power flow, droop and transformer taps."""
    logs.set_up(log_format == "json")


def main() -> None:
    # The matrices are small, and BLAS threads only get in each other's way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show
    try:
        app(prog_name="microgridd")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(NOT_IN_ORDER if isinstance(error, PassingError) else BAD_INPUT)
