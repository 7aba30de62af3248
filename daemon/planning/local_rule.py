"""The safe local rule: a command from measurements alone, for when there is no plan. It ignores cost."""

from adapters.field.snapshot import (
    BatteryValues,
    FlexibleValues,
    GeneratorValues,
    GridValues,
    LoadValues,
    PvValues,
    TapValues,
)
from config.site.site import Site
from daemon.supervision.health import View
from optimizer.command import (
    BatterySetpoints,
    Command,
    FlexibleSetpoints,
    GeneratorSetpoints,
    LoadSetpoints,
    PvSetpoints,
    TapSetpoints,
)


def local_command(site: Site, view: View, outage_due: bool, expected_load_kw: float) -> Command | None:
    """None if it cannot be told whether the grid is there. The expected load serves in a blackout."""
    if not view.breaker_known:
        return None
    (grid,), nominal = view.trusted(GridValues).values(), (site.frequency.nominal_hz, site.grid.voltage_pu)
    outputs, units = view.trusted(GeneratorValues), [u for u in site.generators if u.name not in view.conditions]
    pv_kw = sum(array.kw for name, array in view.trusted(PvValues).items() if name not in view.conditions)
    # What the grid and the commandable units would give with the batteries idle.
    net_kw = (
        grid.kw + sum(outputs[unit.name].kw for unit in units) + sum(b.kw for b in view.trusted(BatteryValues).values())
    )
    net_kw -= view.islanded * sum(load.load_kw for load in view.trusted(FlexibleValues).values())
    net_kw = net_kw if grid.hz else expected_load_kw
    self_supply = view.islanded or outage_due or net_kw > site.grid.max_import_kw
    least_kw, most_kw = sum(unit.min_kw for unit in units), sum(unit.max_kw for unit in units)
    generators = {unit.name: GeneratorSetpoints(0.0, 0.0, *nominal, run=False) for unit in site.generators}
    for unit in units:
        kw = net_kw / most_kw * unit.max_kw if self_supply else outputs[unit.name].kw
        generators[unit.name] = GeneratorSetpoints(kw, 0.0, *nominal, run=self_supply or outputs[unit.name].running)
    # In an island the sun may give only what leaves the units their minimum.
    rated_kw = sum(pv.rated_kw for pv in site.pvs if pv.name not in view.conditions)
    pv_share = (net_kw + pv_kw - least_kw) / rated_kw if view.islanded and rated_kw else 1.0
    return Command(
        islanded=view.islanded,
        generators=generators,
        pv={pv.name: PvSetpoints(pv_share * pv.rated_kw, 0.0) for pv in site.pvs},
        taps={name: TapSetpoints(tap.position) for name, tap in view.known(TapValues).items()},
        starting_early=frozenset(),
        batteries={battery.name: BatterySetpoints(0.0, 0.0, *nominal) for battery in site.batteries},
        loads=_breakers(site, view, short=net_kw > most_kw or not grid.hz),
        flexible_loads={
            load.name: FlexibleSetpoints(0 if self_supply else load.max_kw) for load in site.flexible_loads
        },
    )


def _breakers(site: Site, view: View, short: bool) -> dict[str, LoadSetpoints]:
    """An island that is short keeps only its critical load, and gets the rest back from a plan or with the grid."""
    open_now = {name for name, load in view.known(LoadValues).items() if not load.closed}
    return {
        load.name: LoadSetpoints(load.critical or not view.islanded or not (short or load.name in open_now))
        for load in site.loads
        if load.sheddable
    }
