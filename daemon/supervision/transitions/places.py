"""What the sequences see at one poll, place by place."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from adapters.field.view import View
from adapters.files.site_file import SiteFiles
from config.devices.breaker import Breaker
from config.devices.points import CLOSE
from config.devices.relay import Switchgear
from config.network import Network
from daemon.history.wear import Wear
from daemon.operations.overrides import InForce
from daemon.supervision.refusals import Refusal
from daemon.supervision.synchronism import Difference
from daemon.supervision.transitions.joining import AtBreaker
from daemon.supervision.transitions.reconnection import AtGrid
from daemon.supervision.transitions.sequence import Seen, Steering
from daemon.supervision.transitions.sides import may_be_tied, parallels, sides_of
from daemon.supervision.transitions.switch import Switch
from optimizer.command import Command


@dataclass(frozen=True)
class Known:
    """Of the whole site, beside the poll."""

    command: Command | None
    wear: Wear
    refusals: frozenset[Refusal]
    demands_kva: Mapping[str, complex]
    # As they are estimated, by bus.
    voltages_pu: Mapping[int, float]
    # What the network's own load is expected to take.
    bus_load_kw: float


def left_open(view: View, switches: Mapping[str, Switch]) -> frozenset[str]:
    """The breakers that should be closed, and that the daemon may not close: a person or a fault has opened them."""
    grids = {grid.name for grid in view.site.operated_grids if grid not in view.closed_grids}
    opened = grids | (view.open_breakers - view.site.ties)
    return frozenset(name for name in opened if name not in switches or not switches[name].memory.may_close)


class Places:
    """Connections are asked for before breakers, each after the one before it has had its turn."""

    def __init__(
        self,
        files: SiteFiles,
        view: View,
        known: Known,
        in_force: InForce,
        commands: int,
        poll_seconds: float,
        switches: Mapping[str, Switch],
        now: float,
    ) -> None:
        self._files, self._view, self._known, self._switches, self._now = files, view, known, switches, now
        self._networks = files.arranged(view.open_breakers).network.parts
        self._seen = [
            Seen(
                part,
                known.command and known.command.within(part.site),
                commands,
                in_force,
                known.wear,
                known.refusals,
                known.demands_kva,
                known.bus_load_kw * network.nominal_load_kw / files.network.nominal_load_kw,
                poll_seconds,
            )
            for network, part in zip(self._networks, view.parts, strict=True)
        ]
        self._has_one_place = len(switches) == 1 and len(view.parts) == 1 and not files.site.breakers
        self._grids: list[AtGrid] = []
        # The relays that may close at any moment.
        self._closing = {name for name, switch in switches.items() if switch.must_withdraw(view)}
        self.may_close: set[str] = set()
        self._left_open = left_open(view, switches)

    def parts(self) -> Iterator[tuple[str, Seen]]:
        """Each that has a load or a source goes by the name of its first device."""
        for seen in self._seen:
            devices = [device for device in seen.view.site.devices if device.carries_power]
            if devices and seen.view.grids_known:
                yield self._name(devices[0].name), seen

    def grids(self) -> Iterator[tuple[str, AtGrid]]:
        for seen in (seen for seen in self._seen if seen.view.grids_known):
            for grid in seen.view.site.operated_grids:
                self._grids.append(at := AtGrid(**self._at_switch(seen, grid)))
                if at.ready_seconds is not None and seen.in_force.orders.may_reconnect and not at.would_parallel:
                    self.may_close.add(grid.name)
                yield self._name(grid.name), at

    def breakers(self, wanted_tie: str | None) -> Iterator[tuple[str, AtBreaker]]:
        for breaker in (breaker for breaker in self._view.site.breakers if breaker.may_operate):
            if not self._view.trusted([breaker]) or self._view.conditions.get(breaker.name) == "out_of_service":
                continue
            at = self._at_breaker(breaker, wanted_tie)
            if all(side.view.grids_known for side in at.sides):
                if at.is_matched and not (at.would_parallel or at.feeds_a_dead_utility):
                    self.may_close.add(breaker.name)
                yield breaker.name, at

    def noted(self, steering: Steering) -> Steering:
        self._closing.update(name for name, order in steering.orders.items() if order == CLOSE)
        return steering

    def _name(self, name: str) -> str:
        return "" if self._has_one_place else name

    def _at_switch(self, seen: Seen, device: Switchgear) -> dict[str, Any]:
        switch, relay = self._switches[device.name], self._view.known([device])[device.name]
        may_parallel = self._view.site.transitions.may_parallel or relay["closed"]
        return vars(seen) | {
            "device": device,
            "relay": relay,
            "memory": switch.memory,
            "ready_seconds": switch.ready_seconds(self._now),
            "would_parallel": not may_parallel and parallels(self._files, self._view, {device.name, *self._closing}),
        }

    def _at_breaker(self, breaker: Breaker, wanted_tie: str | None) -> AtBreaker:
        from_side, to_side = (self._seen[side.index] for side in sides_of(self._files, self._view, breaker))
        own = self._at_switch(to_side, breaker)
        is_leaving = any(side.island_is_wanted and not side.view.islanded for side in (from_side, to_side))
        returning = (at for at in self._grids if at.view is from_side.view or at.view is to_side.view)
        return AtBreaker(
            **own,
            from_side=from_side,
            difference=self._difference(breaker, from_side.view, to_side.view),
            is_wanted=breaker.name == wanted_tie and may_be_tied(self._files, self._view, breaker, self._left_open),
            is_spare=breaker.is_tie and bool(own["relay"]["closed"]) and self._is_spare(breaker),
            is_busy=is_leaving or any(at.is_about_to_close for at in returning),
        )

    def _difference(self, breaker: Breaker, from_side: View, to_side: View) -> Difference | None:
        """Its relay measures one side, and the other is estimated."""
        relay, from_pu = self._view.snapshot.of(breaker) or {}, self._known.voltages_pu.get(breaker.from_bus)
        if not (from_side.hz and to_side.hz and from_pu and "vm_pu" in relay):
            return None
        return Difference(to_side.hz - from_side.hz, relay["vm_pu"] - from_pu)

    def _is_spare(self, tie: Breaker) -> bool:
        """Where connections may not be joined, it opens before the second closes. That side is then on its own."""
        apart = self._files.arranged(self._view.open_breakers | {tie.name}).network
        one, other = (apart.part_with(bus) for bus in tie.ends)
        if one is other:
            return True
        live = [grid for part in self._view.parts for grid in part.live_grids]
        waiting = [
            at.device for at in self._grids if at.is_about_to_close and at.would_parallel and not at.view.islanded
        ]

        def is_fed(side: Network) -> bool:
            return any(grid.lies_in(side) for grid in (*live, *waiting))

        return is_fed(one) and is_fed(other)
