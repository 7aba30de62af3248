"""What the tables of a site file must have in common, and with its network. Each check raises SettingError."""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING

from config.devices.device import BusDevice
from config.devices.pv import ORIENTATION
from config.errors import KeyPath, SettingError
from config.network import ONLY_BUS, Network
from config.site.breakers import check_shedding

if TYPE_CHECKING:
    from config.site.site import Site

NO_GRID = "the site has no [grid], and so is off-grid"


def check_site(site: Site) -> None:
    devices = list(site.devices_by_key())
    _require_unique([((*key, "name"), f"the name {device.name!r}") for key, device in devices])
    _require_unique([(("link", i, "name"), f"the name {k.name!r}") for i, k in enumerate(site.links)])
    _require_unique([(("link", i), k.place) for i, k in enumerate(site.links) if k.port])
    _check_buses(site)
    _check_grids(site)
    _check_operation(site)
    _check_tanks(site)
    _check_addresses(site)
    _require_unique(
        [
            (("tap_changer", i, "from_bus"), f"branch {tap.from_bus}-{tap.to_bus}")
            for i, tap in enumerate(site.tap_changers)
        ]
    )
    _require_unique([(("breaker", i), f"branch {min(b.ends)}-{max(b.ends)}") for i, b in enumerate(site.breakers)])
    for name in site.simulation.real_links:
        if name not in {link.name for link in site.links}:
            raise SettingError(("simulation", "real_links"), f"no [[link]] is named {name!r}")
    _require_unique([(("battery", i, "balancing"), "balancing") for i, b in enumerate(site.batteries) if b.balancing])
    _check_orientations(site)
    for i, unit in enumerate(site.renewables):
        if unit.column.casefold() in ("load_kw", "pv_kw"):
            raise SettingError(("renewable", i, "name"), f"its forecast would be {unit.column}; choose another")
    _check_providers(site)
    for part in ("name", "sha256"):
        _require_unique([(("token", i, part), f"{getattr(t, part)!r}") for i, t in enumerate(site.tokens)])
    for name in (site.scada and site.scada.devices) or ():
        if name not in {"-", *(device.name for _, device in devices)}:
            raise SettingError(("scada", "devices"), f'the site has no {name!r}; "-" keeps a block empty')


def _check_buses(site: Site) -> None:
    if site.network is None and site.breakers:
        raise SettingError(("breaker", 0), "a breaker needs a [network] with its branch")
    if site.network is None and site.tap_changers:
        raise SettingError(("tap_changer", 0), "a tap changer needs a [network] with its transformer")
    for key, device in site.devices_by_key():
        if not isinstance(device, BusDevice):
            continue
        if site.network and "bus" not in device.model_fields_set:
            raise SettingError((*key, "bus"), "this key is required on a site with a [network]")
        if site.network is None and device.bus != ONLY_BUS:
            raise SettingError((*key, "bus"), "the site has no [network], and so one bus; leave this key out")


def _check_grids(site: Site) -> None:
    for i, grid in enumerate(site.grids):
        if any(other.bus == grid.bus for other in site.grids[:i]):
            cause = "two connections are at one bus; give each its own bus in a [network], or describe them as one"
            raise SettingError(("grid", i, "bus"), cause)
    if site.grids:
        return
    if not any(device.droop for device in site.devices):
        raise SettingError(("grid",), f"{NO_GRID}; it then needs a generator or a battery with droops to form it")
    needing_a_grid: dict[KeyPath, object] = {
        ("tariff",): site.tariff.model_fields_set,
        ("ready_to_island",): site.ready_to_island,
        ("planned_island",): site.planned_islands,
        ("utility_orders",): site.utility_orders,
        ("simulation", "outages"): site.simulation.outages,
    }
    for key, given in needing_a_grid.items():
        if given:
            raise SettingError(key, f"{NO_GRID}; leave this out")


def _check_operation(site: Site) -> None:
    if not site.operated and site.transitions.model_fields_set - {"reclose_seconds"}:
        raise SettingError(("transitions",), "needs may_operate = true in [grid], or in a [[breaker]]")
    if site.operated_grids and not any(device.droop for device in site.devices):
        key: KeyPath = ("grid", site.grids.index(site.operated_grids[0]), "may_operate")
        raise SettingError(key, "the site has no generator or battery with droops that could form an island")


def _check_tanks(site: Site) -> None:
    burners, claims = {unit.name for unit in site.generators if unit.fuel_curve}, []
    for i, tank in enumerate(site.fuel_tanks):
        key: KeyPath = ("fuel_tank", i, "generators")
        if unknown := [name for name in tank.generators if name not in burners]:
            raise SettingError(key, f"the site has no generator {unknown[0]!r} with a fuel_curve")
        if not burners:
            raise SettingError(key, "no generator has a fuel_curve, so none draws on it")
        claims += [(key, f"the generator {unit.name!r}") for unit in site.drawing_on(tank)]
    _require_unique(claims)


def _check_addresses(site: Site) -> None:
    """Devices may share a unit, as a hybrid inverter's do, but not the very same registers."""
    links, taken = {link.name: link for link in site.links}, set()
    for key, device in site.devices_by_key():
        if (address := device.modbus) is None:
            continue
        if address.link not in links:
            raise SettingError((*key, "modbus", "link"), f"no [[link]] is named {address.link!r}")
        if address.unit == 0 and links[address.link].is_rtu:
            raise SettingError((*key, "modbus", "unit"), "0 is the broadcast on an RTU link, and gets no answer")
        registers = address.link, address.unit, device.kind, address.map, address.profile
        if registers in taken:
            cause = f"unit {address.unit} of link {address.link!r} is used twice"
            raise SettingError((*key, "modbus", "unit"), cause)
        taken.add(registers)


def _check_orientations(site: Site) -> None:
    for (i, pv), key in product(enumerate(site.pvs), ORIENTATION):
        if site.location is None and getattr(pv, key) is not None:
            raise SettingError(("pv", i, key), "needs the site's [location]")
        if site.location and getattr(pv, key) is None and getattr(site.location, key) is None:
            raise SettingError(("location", key), f"this key is required, since {pv.name!r} has none of its own")


def _check_providers(site: Site) -> None:
    _require_unique([(("provider", i, "name"), f"the name {p.name!r}") for i, p in enumerate(site.providers)])
    known = [
        *site.load_columns,
        *["pv_kw"] * bool(site.pvs),
        *(unit.column for unit in site.curtailables),
        *site.price_columns,
    ]
    for i, provider in enumerate(site.providers):
        if provider.quantities[0] not in known:
            both = ", and price for both" if site.grids else ""
            cause = f"the site has no {provider.quantities[0]}; it has {', '.join(known)}{both}"
            raise SettingError(("provider", i, "gives"), cause)
        if provider.kind in ("open-meteo", "forecast-solar") and site.location is None:
            raise SettingError(("provider", i, "kind"), "needs the site's [location]")
        arrays = site.arrays_in(provider.quantities[0])
        turbine = site.renewable_columns.get(provider.quantities[0]) if provider.kind == "open-meteo" else None
        if turbine and not turbine.power_curve:
            raise SettingError(("provider", i, "gives"), f"{turbine.name!r} needs a power_curve and hub_height_m")
        if provider.kind in ("open-meteo", "forecast-solar", "solcast") and not (arrays or turbine):
            raise SettingError(("provider", i, "gives"), f"a provider of kind {provider.kind!r} cannot give this")
        if provider.kind == "forecast-solar" and len(site.planes(arrays)) > 1:
            cause = f'it forecasts one orientation, so each array needs its own, as in gives = "{arrays[0].column}"'
            raise SettingError(("provider", i, "kind"), cause)
        if provider.kind == "modbus" and provider.link not in {link.name for link in site.links}:
            raise SettingError(("provider", i, "link"), f"no [[link]] is named {provider.link!r}")


def check_against(site: Site, network: Network) -> None:
    if site.network and (crossed := [bus for bus in network.buses if bus.min_pu > bus.max_pu]):
        cause = f"leaves bus {crossed[0].number} a band from {crossed[0].min_pu:g} down to {crossed[0].max_pu:g}"
        raise SettingError(("network", "min_pu" if site.network.min_pu else "max_pu"), cause)
    for key, device in site.devices_by_key():
        try:
            device.check_place(network)
        except SettingError as error:
            raise SettingError(key + error.path, str(error)) from None
    for i, load in enumerate(site.loads):
        if sum(other.share_of_bus or 0 for other in site.loads[: i + 1] if other.bus == load.bus) > 1 + 1e-9:
            raise SettingError(("load", i, "share_of_bus"), f"the shares of bus {load.bus} add up to more than 1")
    _check_parts(site, network.without(site.ends_of(site.ties)))
    check_shedding(site.loads, site.breakers, site.devices, network)
    if narrow := [bus.number for bus in network.buses if 0 < bus.max_pu - bus.min_pu < 2 * site.margins.voltage_pu]:
        raise SettingError(("margins", "voltage_pu"), f"leaves no voltage band at bus {narrow[0]}")


def _check_parts(site: Site, network: Network) -> None:
    for i, tank in enumerate(site.fuel_tanks):
        first, *others = site.drawing_on(tank)
        if not all(unit.lies_in(network.part_with(first.bus)) for unit in others):
            raise SettingError(("fuel_tank", i, "generators"), "must all be in one part of the network")


def _require_unique(claims: list[tuple[KeyPath, str]]) -> None:
    taken = set()
    for key, claim in claims:
        if claim in taken:
            raise SettingError(key, f"{claim} is used twice")
        taken.add(claim)
