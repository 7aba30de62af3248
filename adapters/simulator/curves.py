"""An inverter's frequency-watt and volt-var curves, as in IEEE 1547-2018, and the droop lines that they make."""

from dataclasses import dataclass
from itertools import pairwise

from adapters.physics import DroopLine


@dataclass(frozen=True)
class FrequencyWatt:
    # The dead band's two sides, in Hz from nominal.
    over_hz: float
    under_hz: float
    # The change of frequency, as a share of nominal, that moves the power by the whole rating.
    over_droop: float
    under_droop: float

    def lines(self, nominal_hz: float, rated_kw: float, kw: float, offered_kw: float) -> list[DroopLine]:
        """What it adds to `kw`: down to nothing above the band, and up to the sun's offer below it."""
        sides = (
            (nominal_hz + self.over_hz, self.over_droop, -kw, 0.0),
            (nominal_hz - self.under_hz, self.under_droop, 0.0, offered_kw - kw),
        )
        return [
            _line(edge_hz, rated_kw / (droop * nominal_hz), low, high) for edge_hz, droop, low, high in sides if droop
        ]


@dataclass(frozen=True)
class VoltVar:
    # Each a voltage in per unit, and the share of the most kvar that is given there. Voltages rise.
    corners: tuple[tuple[float, float], ...]

    def lines(self, most_kvar: float) -> list[DroopLine]:
        """Their sum is the curve: the first corner's kvar, and what each stretch adds to that."""
        corners = [(vm_pu, share * most_kvar) for vm_pu, share in self.corners]
        _, first_kvar = corners[0]
        lines = [DroopLine(first_kvar, 0, first_kvar, first_kvar)]
        for (start_pu, start_kvar), (end_pu, end_kvar) in pairwise(corners):
            change = end_kvar - start_kvar
            if end_pu > start_pu:
                lines.append(_line(start_pu, -change / (end_pu - start_pu), min(change, 0), max(change, 0)))
        return lines


@dataclass(frozen=True)
class Curves:
    """None where a curve is not enabled."""

    frequency_watt: FrequencyWatt | None = None
    volt_var: VoltVar | None = None


def _line(crosses_zero_at: float, slope: float, low: float, high: float) -> DroopLine:
    return DroopLine(slope * crosses_zero_at, slope, low, high)
