"""What a site costs to run, from measurements."""

from collections.abc import Mapping

from config.site.site import Site
from optimizer.step import Step


def cost_per_hour(site: Site, prices: Step, measurements: Mapping[str, Mapping[str, float]]) -> float:
    """Energy from the grid, the generators and the batteries' wear."""
    kw = measurements[site.grid.name]["kw"]
    cost = kw * (prices.import_price if kw > 0 else prices.export_price)
    for unit in site.generators:
        output = measurements[unit.name]
        cost += output["running"] * unit.cost_per_hour(output["kw"], output["kvar"])
    return cost + sum(b.cost_per_kwh * max(measurements[b.name]["kw"], 0) for b in site.batteries)
