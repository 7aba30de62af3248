"""One paced connection. Nothing else uses the pymodbus client, whose API changes often."""

import socket
import ssl
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException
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


class NoAnswerError(Exception):
    pass


class RefusedError(Exception):
    pass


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

    def read(self, unit: int, table: Table, address: int, count: int) -> list[int]:
        """Words, or a 0 or 1 for each bit."""
        client = self._client
        read = {
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
        }[table]
        reply = self._ask(lambda: read(address, count=count, device_id=unit))
        values = [int(bit) for bit in reply.bits[:count]] if table in BIT_TABLES else list(reply.registers)
        if len(values) != count:
            self.close()
            raise NoAnswerError(f"{self._link.place} sent {len(values)} values for {count}")
        return values

    def write(self, unit: int, table: Table, address: int, words: Sequence[int], single: bool = False) -> None:
        client = self._client
        if table == "coil":
            self._ask(lambda: client.write_coil(address, bool(words[0]), device_id=unit))
        elif single and len(words) == 1:
            self._ask(lambda: client.write_register(address, words[0], device_id=unit))
        else:
            self._ask(lambda: client.write_registers(address, list(words), device_id=unit))

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _ask(self, request: Callable[[], ModbusPDU]) -> ModbusPDU:
        if (pause := self._quiet_until - time.monotonic()) > 0:
            time.sleep(pause)
        try:
            reply = request()
        except (ModbusException, OSError, ValueError) as error:
            # An RTU reply does not say which request it answers, so a late one must never meet the next request.
            # Closing drops it on a socket. On a serial line, only waiting does.
            self.close()
            self._quiet_until = time.monotonic() + (self._link.timeout_seconds if self._link.kind == "serial" else 0)
            detail = f" ({error})" if isinstance(error, OSError) else ""
            raise NoAnswerError(f"no answer from {self._link.place}{detail}") from error
        self._quiet_until = time.monotonic() + self._link.gap_seconds
        if reply.isError():
            code = reply.exception_code
            raise RefusedError(f"Modbus exception {code} ({EXCEPTIONS.get(code, 'unknown')})")
        return reply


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
