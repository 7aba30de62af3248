"""Brings an island's frequency back to nominal, by moving every droop line alike. The shares of load stay."""

from adapters.clamp import clamp
from adapters.field.view import View
from config.devices.device import Device
from config.frequency import Frequency

DEAD_BAND_HZ = 0.02
# Well above a governor's time and a slow read-back, so that it cannot hunt.
RESTORING_SECONDS = 20.0
# Of the band's width.
INSIDE_BAND = 0.05
HZ_ROUNDING = 0.005


class FrequencyRestorer:
    def __init__(self, band: Frequency) -> None:
        self._band = band
        self.shift_hz = 0.0
        # An isochronous unit holds the frequency, so a shift would only move the load.
        self._held = False

    def restore(self, view: View, seconds: float) -> None:
        self._held = any(device.droop and device.droop.isochronous for device in _on_line(view))
        if not view.islanded or not view.hz or self._held:
            self.shift_hz = 0.0
        elif all_can_be_shifted(view) and abs(error_hz := self._band.nominal_hz - view.hz) > DEAD_BAND_HZ:
            self._move(error_hz * seconds / (seconds + RESTORING_SECONDS))

    def keep_in_band(self, expected_hz: float) -> None:
        """At once, as when a unit is about to carry far more than its reference has yet ramped to."""
        band = self._band
        if not (self._held or band.min_hz - HZ_ROUNDING <= expected_hz <= band.max_hz + HZ_ROUNDING):
            inside_hz = INSIDE_BAND * (band.max_hz - band.min_hz)
            self._move(clamp(expected_hz, band.min_hz + inside_hz, band.max_hz - inside_hz) - expected_hz)

    def _move(self, hz: float) -> None:
        band = self._band
        self.shift_hz = clamp(self.shift_hz + hz, band.min_hz - band.nominal_hz, band.max_hz - band.nominal_hz)


def all_can_be_shifted(view: View) -> bool:
    """Against a unit that keeps its own line, a shift would only move the load."""
    on_line = _on_line(view)
    deaf = ("lost", "local", "ignores_writes")
    return all(view.takes(d) & {"ref_hz", "no_load_hz"} and view.conditions.get(d.name) not in deaf for d in on_line)


def _on_line(view: View) -> list[Device]:
    formers = [device for device in view.site.devices if device.droop]
    known = view.known(formers)
    return [device for device in formers if device.name in known and known[device.name].get("running", 1)]
