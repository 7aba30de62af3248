"""Modbus TCP servers on a thread of their own, whose registers are worked out when they are asked for."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from contextvars import ContextVar
from typing import Any, Protocol, Self, TypeVar

from pymodbus.constants import ExcCodes
from pymodbus.framer import FramerType
from pymodbus.pdu import ExceptionResponse, ModbusPDU
from pymodbus.server import ModbusTcpServer
from pymodbus.server.requesthandler import ServerRequestHandler
from pymodbus.simulator import SimData, SimDevice

FUNCTIONS, SINGLE_WRITES = (1, 2, 3, 4, 5, 6, 15, 16), (5, 6)
# The address of the client whose request is being served.
CLIENT: ContextVar[str] = ContextVar("client")
Result = TypeVar("Result")


class Words(Protocol):
    async def read(self, unit: int, function: int, address: int, count: int) -> list[int] | ExcCodes: ...

    async def write(self, unit: int, function: int, address: int, words: list[int]) -> ExcCodes | None: ...


class _DataStore:
    """What pymodbus calls. Its own stores hold fixed words."""

    def __init__(self, words: Words) -> None:
        self._words = words
        self._echo: list[int] = []

    async def async_getValues(self, unit: int, function: int, address: int, count: int = 1) -> list[int] | ExcCodes:  # noqa: N802
        if function in SINGLE_WRITES:  # pymodbus reads what it has just written, for the reply
            return self._echo
        return await self._words.read(unit, function, address, count)

    async def async_setValues(self, unit: int, function: int, address: int, values: list[int]) -> ExcCodes | None:  # noqa: N802
        refusal = await self._words.write(unit, function, address, [int(value) for value in values])
        self._echo = values
        return refusal


class _Handler(ServerRequestHandler):
    async def handle_request(self, pdu: ModbusPDU, addr: tuple[Any, ...] | None = None) -> None:
        if pdu.function_code not in FUNCTIONS:  # pymodbus would answer some of the others with made-up data
            refusal = ExceptionResponse(pdu.function_code, ExcCodes.ILLEGAL_FUNCTION, pdu.dev_id, pdu.transaction_id)
            self.server_send(refusal, addr)  # type: ignore[no-untyped-call]
        elif self.transport:
            CLIENT.set(self.transport.get_extra_info("peername")[0].removeprefix("::ffff:"))
            await super().handle_request(pdu, addr)


class _Server(ModbusTcpServer):
    def callback_new_connection(self) -> _Handler:
        return _Handler(self, self.trace_packet, self.trace_pdu, self.trace_connect)  # type: ignore[no-untyped-call]


class ModbusServers:
    def __enter__(self) -> Self:
        self._loop = asyncio.new_event_loop()
        self._servers: list[ModbusTcpServer] = []
        self._thread = threading.Thread(target=self._loop.run_forever, name="modbus servers", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._wait_for(self._shut_down())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def serve(
        self,
        words: Words,
        host: str,
        port: int,
        rtu: bool = False,
        on_the_wire: Callable[[bool, bytes], bytes] | None = None,
    ) -> int | None:
        """The port that it got, or None if it cannot listen."""

        async def start() -> int | None:
            framer = FramerType.RTU if rtu else FramerType.SOCKET
            server = _Server(SimDevice(0, SimData(0)), address=(host, port), framer=framer, trace_packet=on_the_wire)
            server.context = _DataStore(words)  # type: ignore[assignment]
            try:
                await server.serve_forever(background=True)
            except (RuntimeError, UnicodeError):
                return None
            self._servers.append(server)
            listener: Any = server.transport
            return int(listener.sockets[0].getsockname()[1])

        return self._wait_for(start())

    def _wait_for(self, work: Coroutine[Any, Any, Result]) -> Result:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    async def _shut_down(self) -> None:
        for server in self._servers:
            await server.shutdown()  # type: ignore[no-untyped-call]
        late_replies = asyncio.all_tasks() - {asyncio.current_task()}
        for task in late_replies:
            task.cancel()
        await asyncio.gather(*late_replies, return_exceptions=True)
