"""One paced connection. Nothing else uses the pymodbus client, whose API changes often."""

import selectors
import socket
import ssl
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.framer import FramerType
from pymodbus.pdu import ModbusPDU

from config.errors import InputError
from config.modbus import Link
from config.register import BIT_TABLES, Table

EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    5: "acknowledge",
    6: "device busy",
    10: "no path through the gateway",
    11: "no answer behind the gateway",
}
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_BUSY = 1, 2, 3, 6
# A gateway's word that the device behind it is silent.
FROM_A_GATEWAY = (10, 11)


class NoAnswerError(Exception):
    pass


class RefusedError(Exception):
    def __init__(self, cause: str, code: int | None = None) -> None:
        super().__init__(cause)
        self.code = code

    @property
    def unmapped(self) -> bool:
        """Whether the device says that it has no such register, or none that can be reached in this way."""
        return self.code in (ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE)


class _TlsClient(ModbusTcpClient):
    """pymodbus's own synchronous TLS client cannot check the server's name."""

    def __init__(self, link: Link, context: ssl.SSLContext) -> None:
        super().__init__(link.host, port=link.port, timeout=link.timeout_seconds, retries=0)
        self._link, self._context = link, context

    def connect(self) -> bool:
        if self.socket is None:
            plain = socket.create_connection((self._link.host, self._link.port), self._link.timeout_seconds)
            self.socket = self._context.wrap_socket(plain, server_hostname=self._link.host)
        return True


class Connection:
    def __init__(self, link: Link, folder: Path) -> None:
        """Certificates are looked for in `folder`."""
        self._link, self._client = link, _client(link, folder)
        self._quiet_until = 0.0
        # A map may name a register on another link, and a provider may share a link with devices.
        self._lock = threading.RLock()
        # For each unit and register that has refused the first function tried: whether it takes function 6.
        self._takes_single: dict[tuple[int, int], bool] = {}
        # Whether anything answered the last request, if only a gateway.
        self.answers = True

    def read(self, unit: int, table: Table, address: int, count: int) -> list[int]:
        """Words, or a 0 or 1 for each bit."""
        client = self._client
        read = {
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
        }[table]
        reply = self._ask(
            lambda: read(address, count=count, device_id=unit), f"reading {table} {address}", harmless=True
        )
        values = [int(bit) for bit in reply.bits[:count]] if table in BIT_TABLES else list(reply.registers)
        if len(values) != count:
            self.close()
            raise NoAnswerError(f"{self._link.place} sent {len(values)} values for {count}")
        return values

    def write(self, unit: int, table: Table, address: int, words: Sequence[int], single: bool = False) -> None:
        """One register goes by function 6 if `single`, and else by 16. If that is refused, the other is tried."""
        client, doing = self._client, f"writing {table} {address}"
        by_function_6 = partial(client.write_register, address, words[0], device_id=unit)
        by_function_16 = partial(client.write_registers, address, list(words), device_id=unit)
        if table == "coil":
            self._ask(partial(client.write_coil, address, bool(words[0]), device_id=unit), doing)
            return
        single = len(words) == 1 and self._takes_single.get((unit, address), single)
        try:
            self._ask(by_function_6 if single else by_function_16, doing)
        except RefusedError as refusal:
            if len(words) > 1 or refusal.code not in (ILLEGAL_FUNCTION, ILLEGAL_ADDRESS):
                raise
            self._ask(by_function_16 if single else by_function_6, doing)
            self._takes_single[unit, address] = not single

    def close(self) -> None:
        with self._lock:
            self._client.close()  # type: ignore[no-untyped-call]

    def _ask(self, request: Callable[[], ModbusPDU], doing: str, harmless: bool = False) -> ModbusPDU:
        """Only a `harmless` request is ever sent twice."""
        with self._lock:
            try:
                reply = self._exchange(request, harmless)
            except (ModbusException, OSError, ValueError) as error:
                # An RTU reply does not say which request it answers, so a late one must never meet the next request.
                # Closing drops it on a socket. On a serial line, only waiting does.
                self.close()
                self._pause(self._link.timeout_seconds if self._link.kind == "serial" else 0)
                self.answers = False
                detail = f" ({error})" if isinstance(error, OSError) else ""
                raise NoAnswerError(f"no answer from {self._link.place}{detail}") from error
            self._pause(self._link.gap_seconds)
            self.answers = True
        if not reply.isError():
            return reply
        code = reply.exception_code
        cause = f"Modbus exception {code} ({EXCEPTIONS.get(code, 'unknown')}) on {doing}"
        raise NoAnswerError(cause) if code in FROM_A_GATEWAY else RefusedError(cause, code)

    def _exchange(self, request: Callable[[], ModbusPDU], harmless: bool) -> ModbusPDU:
        self._wait_for_quiet()
        if self._closed_by_the_device():
            self.close()
        was_open = self._client.socket is not None
        if not was_open:
            self._connect()
        try:
            return request()
        except (ConnectionException, ConnectionError):
            if not (was_open and harmless):
                raise
        # A firewall drops an idle connection without a word, and that shows only when it is used.
        self.close()
        self._connect()
        return request()

    def _connect(self) -> None:
        if not self._client.connect():
            raise ConnectionException(self._link.place)
        self._pause(self._link.connect_delay_seconds)
        self._wait_for_quiet()

    def _closed_by_the_device(self) -> bool:
        """Between requests a socket has something to read only if it was closed, or holds a stray reply."""
        line = self._client.socket
        if not isinstance(line, socket.socket):
            return False
        with selectors.DefaultSelector() as selector:
            selector.register(line, selectors.EVENT_READ)
            return bool(selector.select(0))

    def _pause(self, seconds: float) -> None:
        self._quiet_until = time.monotonic() + seconds

    def _wait_for_quiet(self) -> None:
        if (seconds := self._quiet_until - time.monotonic()) > 0:
            time.sleep(seconds)


def _client(link: Link, folder: Path) -> ModbusTcpClient | ModbusSerialClient:
    # No retries: a retry resends a write, which may then happen twice. The next poll is the retry.
    if link.kind == "serial":
        parity, timeout = link.parity[0].upper(), link.timeout_seconds
        return ModbusSerialClient(
            link.serial_port, baudrate=link.baud, parity=parity, stopbits=link.stop_bits, timeout=timeout, retries=0
        )
    if link.kind == "tls":
        return _TlsClient(link, _tls_context(link, folder))
    framer = FramerType.RTU if link.kind == "rtu-over-tcp" else FramerType.SOCKET
    return ModbusTcpClient(link.host, port=link.port, framer=framer, timeout=link.timeout_seconds, retries=0)


def _tls_context(link: Link, folder: Path) -> ssl.SSLContext:
    files = link.ca_file
    try:
        context = ssl.create_default_context(cafile=folder / link.ca_file)
        files = f"{link.cert_file} with {link.key_file}"
        context.load_cert_chain(folder / link.cert_file, folder / link.key_file, password="")
    except OSError as error:
        raise InputError(folder / files, f"link {link.name}", f"cannot be loaded: {error.strerror}") from None
    return context
