"""Answers the plant's SCADA, and takes the mode, limits and the utility's orders from the clients that may write."""

import asyncio
import logging
import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager

from pymodbus.constants import ExcCodes

from adapters.field.modbus.serving import CLIENT, ModbusServers
from adapters.loopback import is_loopback
from config.errors import CannotListenError, SettingError
from config.site.access import Scada, ScadaClient
from config.site.overrides import LimitExchange, SetMode, UtilityOrder
from daemon.runtime.service import Service
from daemon.runtime.status import Status
from daemon.scada.registers import CONTROL, LIMITS, MODES, ORDERS, image
from daemon.web.guard import PAUSE_SECONDS, Buckets

log = logging.getLogger(__name__)

READS, WRITES = (3, 4), (6, 16)
# Where each value that can be written starts and ends.
EDGES = {CONTROL: CONTROL + 1, CONTROL + 2: CONTROL + 4, CONTROL + 4: CONTROL + 6}
EDGES |= {address: address + (2 if order == "min_power_factor" else 1) for address, order in ORDERS.items()}
Asked = SetMode | LimitExchange | UtilityOrder


@contextmanager
def serving_scada(service: Service) -> Iterator[None]:
    files = service.daemon.files
    if (scada := files.site.scada) is None:
        yield
        return
    with ModbusServers() as servers:
        if (port := servers.serve(ScadaWords(service), scada.host, scada.port)) is None:
            refusal = files.error(("scada", "port"), f"cannot listen on {scada.host}:{scada.port}")
            raise CannotListenError(*refusal.args)
        log.info("SCADA map on %s:%d", scada.host, port)
        yield


class ScadaWords:
    def __init__(self, service: Service) -> None:
        self._service, self._buckets = service, Buckets()
        self._image: tuple[Status, list[int]] | None = None

    async def read(self, unit: int, function: int, address: int, count: int) -> list[int] | ExcCodes:
        if await self._too_fast("read"):
            return ExcCodes.DEVICE_BUSY
        if function not in READS or not (self._client or is_loopback(CLIENT.get())):
            return ExcCodes.ILLEGAL_FUNCTION
        status, planned = self._service.status(), self._service.daemon.controller.last_planned
        if self._image is None or self._image[0] is not status:
            order = self._settings.devices or [device.name for device in status.devices]
            self._image = status, image(status, planned.summary if planned else None, order)
        words = self._image[1][address : address + count]
        return words if len(words) == count else ExcCodes.ILLEGAL_ADDRESS

    async def write(self, unit: int, function: int, address: int, words: list[int]) -> ExcCodes | None:
        if await self._too_fast("read"):
            return ExcCodes.DEVICE_BUSY
        client, end = self._client, address + len(words)
        if not (client and client.may_write and function in WRITES):
            self._refused(CLIENT.get(), f"a SCADA write to register {address}: this client may not write")
            return ExcCodes.ILLEGAL_FUNCTION
        if address not in EDGES or end not in EDGES.values():
            return ExcCodes.ILLEGAL_ADDRESS
        who = f"SCADA {client.name}"
        try:
            asked = [
                self._asked(at, words[at - address : EDGES[at] - address], who) for at in EDGES if address <= at < end
            ]
        except SettingError as error:
            self._refused(who, f"a SCADA write to register {address}: {error}")
            return ExcCodes.ILLEGAL_VALUE
        for request, clears in asked:
            if not await self._apply(request, clears, who):
                return ExcCodes.DEVICE_BUSY
        return None

    @property
    def _settings(self) -> Scada:
        scada = self._service.daemon.files.site.scada
        assert scada is not None
        return scada

    @property
    def _client(self) -> ScadaClient | None:
        return next((client for client in self._settings.clients if client.address == CLIENT.get()), None)

    def _asked(self, address: int, words: list[int], who: str) -> tuple[Asked, bool]:
        """With whether the client takes its override back. Raises SettingError."""
        daemon, minutes = self._service.daemon, self._settings.override_minutes
        request: Asked
        if address in ORDERS:
            request, clears = _order(address, words, minutes)
        elif address == CONTROL:
            if words[0] >= len(MODES):
                raise SettingError((), f"{words[0]} is no mode")
            request, clears = SetMode(mode=MODES[words[0]] or "advisory", minutes=minutes), not words[0]  # type: ignore[arg-type]
        else:
            (kw,) = struct.unpack(">f", struct.pack(">2H", *words))
            if math.isnan(kw) or kw > 1e9:
                raise SettingError((), f"{kw} is no limit")
            point = LIMITS[(address - CONTROL) // 2 - 1]
            request, clears = LimitExchange(point=point, value=max(kw, 0.0), minutes=minutes), kw < 0  # type: ignore[arg-type]
        if not clears:
            request.check(daemon.files.site, daemon.files.points, daemon.clock.now())
            for other in daemon.records.overrides.in_force.overrides:
                if other.request.subject == request.subject and other.who != who:
                    raise SettingError((), f"{other.who} has set {other.text}")
        return request, clears

    async def _apply(self, request: Asked, clears: bool, who: str) -> bool:
        """SCADA writes again and again. The same value renews its override only when half of its time is gone."""
        daemon, overrides = self._service.daemon, self._service.daemon.records.overrides
        own = next(
            (o for o in overrides.in_force.overrides if (o.request.subject, o.who) == (request.subject, who)), None
        )
        fresh = own and own.request == request and daemon.clock.now() < own.made + (own.expires - own.made) / 2
        if (own is None) if clears else fresh:
            return True
        if await self._too_fast("change"):
            return False
        if own and clears:
            overrides.end(own.id, who)
        else:
            overrides.add(daemon.files, request, who)
        self._service.changed()
        return True

    def _refused(self, who: str, what: str) -> None:
        if self._buckets.take(CLIENT.get(), "refusal"):
            self._service.record(who, "refused", what)

    async def _too_fast(self, kind: str) -> bool:
        if self._buckets.take(CLIENT.get(), kind):
            return False
        await asyncio.sleep(PAUSE_SECONDS)
        return True


def _order(address: int, words: list[int], minutes: float) -> tuple[UtilityOrder, bool]:
    """0 takes it back. Raises SettingError."""
    is_switch = len(words) == 1
    value = words[0] if is_switch else struct.unpack(">f", struct.pack(">2H", *words))[0]
    if not 0 <= value <= 1:
        raise SettingError((), f"{ORDERS[address]} must be from 0 to 1, not {value}")
    return UtilityOrder(order=ORDERS[address], value=None if is_switch else value or None, minutes=minutes), not value
