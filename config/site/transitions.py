"""How a site leaves the grid and returns to it, where the daemon operates its breakers."""

from typing import Literal

from pydantic import Field

from config.settings import Positive, Settings

SequenceName = Literal[
    "islanding", "forming", "black_start", "load_shedding", "reclose", "reconnection", "joining", "separation"
]


class Transitions(Settings):
    # For how long the utility must have been healthy before the site returns to it.
    utility_healthy_seconds: float = Field(default=300.0, ge=0, le=86400)
    # The most that may flow through the breaker as it opens. By default it is a share of the site's size.
    open_within_kw: Positive | None = None
    # The time that the utility allows for an order to disconnect.
    disconnect_seconds: float = Field(default=30.0, gt=0, le=86400)
    # From a trip in the network, or of an inverter, until it is reset.
    reclose_seconds: float = Field(default=10.0, ge=0, le=86400)
    # A tie may join two closed connections, for as long as it takes to open it.
    may_parallel: bool = False
