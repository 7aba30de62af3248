"""A simulated capacitor bank."""

from adapters.simulator.twin import Supply, Twin
from config.devices.capacitor import Capacitor
from config.devices.points import Values


class CapacitorTwin(Twin[Capacitor]):
    """It switches at once, and has no lockout of its own."""

    stays_put = True

    def own_settings(self) -> Values:
        return {"target_stages": 0}

    @property
    def shunt_kvar(self) -> float:
        return self.device.kvar_at(self.setpoints["target_stages"], vm_pu=1)

    def mirror(self, measurements: Values) -> None:
        super().mirror(measurements)
        self.write({"target_stages": measurements["stages_on"]})

    def _measure(self, kva: complex, supply: Supply) -> Values:
        return {"stages_on": self.setpoints["target_stages"]}
