"""One connection to a Modbus server. Nothing else uses the pymodbus client, whose API changes often."""

from collections.abc import Callable, Sequence

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from config.modbus import Link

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


class Connection:
    def __init__(self, link: Link) -> None:
        self._place = f"{link.host}:{link.port}"
        # No retries: a retry resends a write, which may then happen twice. The next poll is the retry.
        self._client = ModbusTcpClient(link.host, port=link.port, timeout=link.timeout_seconds, retries=0)

    def read(self, unit: int, table: str, address: int, count: int) -> list[int]:
        read = self._client.read_input_registers if table == "input" else self._client.read_holding_registers
        words = self._ask(lambda: read(address, count=count, device_id=unit)).registers
        if len(words) != count:
            self.close()
            raise NoAnswerError(f"{self._place} sent {len(words)} registers for {count}")
        return list(words)

    def write(self, unit: int, address: int, words: Sequence[int]) -> None:
        self._ask(lambda: self._client.write_registers(address, list(words), device_id=unit))

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _ask(self, request: Callable[[], ModbusPDU]) -> ModbusPDU:
        try:
            reply = request()
        except (ModbusException, OSError) as error:
            # An open socket could still deliver the late reply, as the answer to the next request.
            self.close()
            raise NoAnswerError(f"no answer from {self._place}") from error
        if reply.isError():
            code = reply.exception_code
            raise RefusedError(f"Modbus exception {code} ({EXCEPTIONS.get(code, 'unknown')})")
        return reply
