"""How a site leaves the grid and returns to it, where the daemon operates the breaker."""

from typing import Literal

from pydantic import Field

from config.settings import Positive, Settings

SequenceName = Literal["islanding", "forming", "black_start", "reclose", "reconnection"]


class Transitions(Settings):
    # For how long the utility must have been healthy before the site returns to it.
    utility_healthy_seconds: float = Field(default=300.0, ge=0, le=86400)
    # The most that may flow through the breaker as it opens. By default it is a share of the site's size.
    open_within_kw: Positive | None = None
    # The time that the utility allows for an order to disconnect.
    disconnect_seconds: float = Field(default=30.0, gt=0, le=86400)
