"""What a site costs to run, from measurements."""

from collections.abc import Mapping

from config.site.site import Site
from optimizer.step import Step


def cost_per_hour(site: Site, prices: Step, measurements: Mapping[str, Mapping[str, float]]) -> float:
    """Energy from the grid, and each device's own costs."""
    exchanges_kw = (measurements[grid.name]["kw"] for grid in site.grids)
    exchange = sum(kw * (prices.import_price if kw > 0 else prices.export_price) for kw in exchanges_kw)
    measured = (device for device in site.devices if measurements.get(device.name))
    return exchange + sum(device.measured_cost_per_hour(measurements[device.name]) for device in measured)
