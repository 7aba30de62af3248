"""Plain pymodbus and HTTP servers on loopback, with none of the simulator's code."""

import asyncio
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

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


class Web(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self)
        status, body, headers = self.server.answer(self)
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    def log_message(self, *_):
        pass


@contextmanager
def web(body, status=200, headers=None):
    """Its `answer` can be replaced, and `asked` lists the requests."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Web) as server:
        server.asked, server.answer = [], lambda _: (status, body, headers or {})
        server.url, server.handle_error = f"http://127.0.0.1:{server.server_port}", lambda *_: None
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
