"""The safe local rule: a command from measurements alone, for when there is no plan. It ignores cost."""

from adapters.snapshot import GeneratorValues, GridValues, PvValues, TapValues
from config.site import Site
from daemon.health import View
from optimizer.command import Command, GeneratorSetpoints, PvSetpoints, TapSetpoints


def local_command(site: Site, view: View, outage_due: bool, expected_load_kw: float) -> Command | None:
    """None if it cannot be told whether the grid is there. The expected load serves in a blackout."""
    if not view.breaker_known:
        return None
    (grid,) = view.trusted(GridValues).values()
    outputs, arrays = view.trusted(GeneratorValues), view.trusted(PvValues)
    units = [unit for unit in site.generators if unit.name not in view.conditions]
    pv_kw = sum(array.kw for name, array in arrays.items() if name not in view.conditions)
    # What the commandable units, and the grid, give now.
    net_kw = grid.kw + sum(outputs[unit.name].kw for unit in units) if grid.hz else expected_load_kw
    self_supply = view.islanded or outage_due or net_kw > site.grid.max_import_kw
    least_kw, most_kw = sum(unit.min_kw for unit in units), sum(unit.max_kw for unit in units)
    generators = {}
    for unit in site.generators:
        if unit in units and self_supply:
            kw, run = net_kw / most_kw * unit.max_kw, True
        else:
            kw, run = (outputs[unit.name].kw, outputs[unit.name].running) if unit in units else (0.0, False)
        generators[unit.name] = GeneratorSetpoints(kw, 0.0, site.frequency.nominal_hz, site.grid.voltage_pu, run)
    # In an island the sun may give only what leaves the units their minimum.
    rated_kw = sum(pv.rated_kw for pv in site.pvs if pv.name not in view.conditions)
    pv_share = (net_kw + pv_kw - least_kw) / rated_kw if view.islanded and rated_kw else 1.0
    return Command(
        islanded=view.islanded,
        generators=generators,
        pv={pv.name: PvSetpoints(pv_share * pv.rated_kw, 0.0) for pv in site.pvs},
        taps={name: TapSetpoints(tap.position) for name, tap in view.known(TapValues).items()},
        starting_early=frozenset(),
    )
