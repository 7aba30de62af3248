"""Modbus devices on plain sockets, with habits that real ones have, and a small site around them."""

import socketserver
import struct
import threading
from contextlib import contextmanager, suppress

from sunspec2 import device as reference

from adapters.files.site_file import read_site

TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input", 5: "coil", 6: "holding", 16: "holding"}
SILENCE = "silence"
SETTINGS = {
    "generator": "min_kw = 5\nmax_kw = 40\nmin_kvar = -10\nmax_kvar = 20\ncost_per_kwh = 0.05\nstart_cost = 0\n"
    "no_load_cost_per_hour = 0\nramp_kw_per_minute = 100\nfrequency_droop_pct = 4\nvoltage_droop_pct = 5",
    "battery": "capacity_kwh = 40\nmax_kw = 10\nmax_kvar = 5\ncharge_efficiency = 1\ndischarge_efficiency = 1\n"
    "min_soc = 0.1\nmax_soc = 0.9\ncost_per_kwh = 0.01\nend_value_per_kwh = 1",
    "pv": "rated_kw = 30\nmax_kvar = 10",
    "flexible_load": 'max_kw = 11\nenergy_kwh = 300\navailable_from = "00:00"\ndeadline = "00:00"\n'
    "shortfall_cost_per_kwh = 1",
    "load": "share_of_bus = 0.5\npriority = 2\nlost_load_cost_per_kwh = 5",
    "meter": "",
    "breaker": "",
    "utility_orders": "",
}


class Unit:
    """`habit` sees each request as (function, address, count or words). It may give an exception code, or SILENCE."""

    def __init__(self, registers=None, whole_values=False):
        self.words, self.writes, self.addresses = {}, [], {}
        self.habit = lambda function, address, what: None
        self.keeps_writes, self._whole_values = True, whole_values
        for (table, address), words in (registers or {}).items():
            self.put(table, address, words)

    def _keys(self, table, address, count):
        return [(table, address, i) if self._whole_values else (table, address + i) for i in range(count)]

    def put(self, table, address, words):
        self.words.update(zip(self._keys(table, address, len(words)), words, strict=True))

    def get(self, table, address, count):
        return [self.words.get(key) for key in self._keys(table, address, count)]

    def point(self, name):
        """Of a SunSpec model, as in "123.WMaxLimPct": the raw value, with its sign."""
        return struct.unpack(">h", struct.pack(">H", self.words["holding", self.addresses[name]]))[0]

    def writes_to(self, name):
        return [words for _, address, words in self.writes if address == self.addresses[name]]

    def answer(self, request):
        function, address, count = struct.unpack_from(">BHH", request)
        words = {5: [count >> 15], 6: [count], 16: list(struct.unpack(f">{len(request[6:]) // 2}H", request[6:]))}
        refusal = self.habit(function, address, words.get(function, count))
        if function not in words and None in (found := self.get(TABLES[function], address, count)):
            refusal = refusal or 2
        if refusal:
            return None if refusal == SILENCE else bytes([function + 128, refusal])
        if function in words:
            self.writes.append((function, address, words[function]))
            if self.keeps_writes:
                self.put(TABLES[function], address, words[function])
            return request[:5]
        bits = (
            sum(bit << place for place, bit in enumerate(found)).to_bytes(-(-count // 8), "little")
            if function < 3
            else b""
        )
        data = bits or struct.pack(f">{count}H", *found)
        return bytes([function, len(data)]) + data


def sunspec_unit(models, end=(0xFFFF, 0), base=40000):
    """Laid out by pysunspec2. A point that is not given is "not implemented"."""
    unit, words = Unit(), [0x5375, 0x6E53]
    for model_id, points in {1: {}, **models}.items():
        model = reference.Model(model_id=model_id, data={"ID": model_id, **points})
        model.points["L"].value = 0
        data = model.get_mb()
        unit.addresses |= {f"{model_id}.{name}": base + len(words) + p.offset for name, p in model.points.items()}
        words += [model_id, len(data) // 2 - 2, *struct.unpack(f">{len(data) // 2 - 2}H", data[4:])]
    unit.put("holding", base, [*words, *end])
    return unit


class _Client(socketserver.StreamRequestHandler):
    def handle(self):
        self.server.clients.append(self.request)
        with suppress(OSError):
            while len(head := self.rfile.read(7)) == 7:
                request, unit = self.rfile.read(head[5] - 1), self.server.units.get(head[6])
                if reply := unit.answer(request) if unit else bytes([request[0] + 128, 11]):
                    self.wfile.write(head[:5] + bytes([len(reply) + 1, head[6]]) + reply)


@contextmanager
def gateway(units):
    """It answers with exception 11 for a unit that it does not have."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Client) as server:
        server.daemon_threads, server.units, server.clients = True, units, []
        server.port = server.server_address[1]
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def table(kind, how, name="it", unit=1, more=""):
    address = f'modbus = {{ link = "field", unit = {unit}, {how} }}' if how else ""
    place = {"breaker": "from_bus = 1\nto_bus = 2", "utility_orders": ""}.get(kind, "bus = 2")
    return f'[[{kind}]]\nname = "{name}"\n{place}\n{SETTINGS[kind]}\n{more}\n{address}\n'


GRID = 'unit = 99, profile = "eastron-sdm630"'


def write_site(folder, devices="", port=0, grid=GRID, link="", import_kw=100, export_kw=0, **maps):
    """Two buses with 10 kW of load, at 0.30 a kWh and under a steady clear sky. Returns the site file."""
    folder.mkdir(exist_ok=True)
    for name, text in maps.items():
        (folder / f"{name}.toml").write_text(text)
    (folder / "forecast.csv").write_text(
        "time,load_kw,import_price,export_price,pv_clear_sky\n"
        + "".join(f"{h:02}:00,10,0.3,0.05,0.8\n" for h in range(24))
    )
    (folder / "network.toml").write_text(
        "bus = [{ number = 1, kv = 0.4 }, { number = 2, kv = 0.4, load_kw = 10 }]\n"
        "line = [{ from_bus = 1, to_bus = 2, length_km = 0.01, r_ohm_per_km = 0.1, x_ohm_per_km = 0.1 }]\n"
    )
    (folder / "site.toml").write_text(
        f"""name = "small"
timezone = "UTC"
network.file = "network.toml"
forecast.file = "forecast.csv"
control.mode = "control"
horizon = {{ step_minutes = 15, steps = 2, firm_steps = 1 }}
frequency = {{ nominal_hz = 50, min_hz = 49, max_hz = 51 }}
weather = {{ levels = [1.0], transitions = [[1.0]] }}
[[link]]
name = "field"
host = "127.0.0.1"
port = {port}
{link}
[grid]
bus = 1
voltage_pu = 1.0
max_import_kw = {import_kw}
max_export_kw = {export_kw}
max_kvar = 50
modbus = {{ link = "field", {grid} }}
{devices}"""
    )
    return folder / "site.toml"


def small_site(folder, *arguments, **options):
    return read_site(write_site(folder, *arguments, **options))


class Trail:
    """Keeps what an audit is told."""

    def __init__(self):
        self.results = []

    def writing(self, write):
        pass

    def wrote(self, write, result, cause):
        self.results.append((write.point, write.value, result, cause))
