"""Plain pymodbus servers on loopback, with none of the simulator's code."""

import asyncio
import threading
from contextlib import contextmanager

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice


def holding_registers(address, words, action=None):
    return SimDevice(1, [SimData(address, values=words, datatype=DataType.REGISTERS)], action=action)


@contextmanager
def serving(device, kind=ModbusTcpServer, **options):
    """Gives the port."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()

    async def start():
        server = kind(device, **options if "port" in options else options | {"address": ("127.0.0.1", 0)})
        await server.serve_forever(background=True)
        return server

    server = asyncio.run_coroutine_threadsafe(start(), loop).result()
    try:
        yield None if "port" in options else server.transport.sockets[0].getsockname()[1]
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
