"""What the utility may order a site to do."""

from pydantic import Field

from config.settings import NonNegative, Settings


class Orders(Settings):
    """The defaults order nothing. Limits are on all connections together."""

    disconnect: bool = False
    may_reconnect: bool = True
    may_act: bool = True
    max_import_kw: NonNegative | None = None
    max_export_kw: NonNegative | None = None
    min_power_factor: float | None = Field(default=None, gt=0, le=1)

    def __str__(self) -> str:
        limits = {name: value for name, value in self if isinstance(value, float)}
        said = ["disconnect"] * self.disconnect
        said += ["do not reconnect"] * (not self.may_reconnect)
        said += ["do not act"] * (not self.may_act)
        said += [f"{name} = {value:g}" for name, value in limits.items()]
        return ", ".join(said) or "none"

    @property
    def exchange_limits_kw(self) -> dict[str, float]:
        limits = {"max_import_kw": self.max_import_kw, "max_export_kw": self.max_export_kw}
        return {name: kw for name, kw in limits.items() if kw is not None}
