"""A network as an engineer has it on paper: lines in ohms, and transformers by their nameplates."""

import math
import re
from collections import defaultdict
from typing import Literal, Self

from pydantic import Field, model_validator

from config.errors import SettingError
from config.network import MAX_BUSES, Branch, Bus, Network
from config.settings import NonNegative, Number, Positive, Settings

BASE_KVA = 1000.0


class NameplateBus(Settings):
    number: int
    kv: Positive
    load_kw: Number = 0.0
    load_kvar: Number = 0.0
    shunt_kw: Number = 0.0
    shunt_kvar: Number = 0.0
    min_pu: NonNegative = 0.95
    max_pu: Positive = 1.05

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_order("min_pu", "max_pu")
        return self


class Line(Settings):
    from_bus: int
    to_bus: int
    length_km: Positive
    r_ohm_per_km: NonNegative
    x_ohm_per_km: NonNegative
    c_nf_per_km: NonNegative = 0.0
    max_amps: Positive | None = None
    parallel: int = Field(default=1, ge=1, le=100)

    def branch(self, kv: float, hz: float) -> Branch:
        base_ohm = 1000 * kv**2 / BASE_KVA
        per_km = self.length_km / self.parallel / base_ohm
        charging = 2 * math.pi * hz * 1e-9 * self.c_nf_per_km * self.length_km * self.parallel * base_ohm
        rating_kva = self.max_amps and math.sqrt(3) * kv * self.max_amps * self.parallel
        r_pu, x_pu = self.r_ohm_per_km * per_km, self.x_ohm_per_km * per_km
        return Branch(self.from_bus, self.to_bus, r_pu, x_pu, charging, rating_kva)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.r_ohm_per_km == self.x_ohm_per_km == 0:
            raise SettingError(("r_ohm_per_km",), "r and x are both zero; join the two buses into one")
        return self


class Transformer(Settings):
    """The from side is the one that leads in phase, which is normally the high-voltage side."""

    from_bus: int
    to_bus: int
    rated_kva: Positive
    from_kv: Positive
    to_kv: Positive
    vk_pct: float = Field(gt=0, le=100)
    vkr_pct: NonNegative
    iron_loss_kw: NonNegative = 0.0
    no_load_current_pct: NonNegative = 0.0
    vector_group: str | None = None
    shift_deg: float = Field(default=0.0, ge=-360, le=360)

    @property
    def x_pct(self) -> float:
        return math.sqrt(self.vk_pct**2 - self.vkr_pct**2)

    def branch_and_iron_losses(self, from_kv: float, to_kv: float) -> tuple[Branch, float, float]:
        """Given its buses' voltages. Half of the iron loss goes to each end, as kW at 1 p.u."""
        rebase = (self.to_kv / to_kv) ** 2
        ratio, per_pct = self.from_kv / from_kv / math.sqrt(rebase), rebase * BASE_KVA / self.rated_kva / 100
        x_pu = self.x_pct * per_pct
        no_load_kva = self.no_load_current_pct / 100 * self.rated_kva
        b_pu = -math.sqrt(max(no_load_kva**2 - self.iron_loss_kw**2, 0)) / BASE_KVA / rebase
        shift_deg = 30.0 * int(re.sub(r"\D", "", self.vector_group)) if self.vector_group else self.shift_deg
        branch = Branch(
            self.from_bus, self.to_bus, self.vkr_pct * per_pct, x_pu, b_pu, self.rated_kva, ratio, shift_deg
        )
        half_kw = self.iron_loss_kw / rebase / 2
        return branch, half_kw / ratio**2, half_kw

    def _check_impedance(self) -> None:
        self.require_order("vkr_pct", "vk_pct")

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_impedance()
        if self.vector_group is not None:
            if not re.fullmatch(r"[DYZ]N?[DYZ]N?(\d|1[01])", self.vector_group, re.I):
                raise SettingError(("vector_group",), "should be a vector group such as Dyn5 or YNd11")
            if self.shift_deg:
                raise SettingError(("shift_deg",), "give this or vector_group, not both")
        return self


class Nameplates(Settings):
    format: Literal[1] = 1
    buses: list[NameplateBus] = Field(alias="bus", min_length=1, max_length=MAX_BUSES)
    lines: list[Line] = Field(default=[], alias="line")
    transformers: list[Transformer] = Field(default=[], alias="transformer")

    def network(self, hz: float) -> Network:
        kv = {bus.number: bus.kv for bus in self.buses}
        branches = [line.branch(kv[line.from_bus], hz) for line in self.lines]
        iron_kw: dict[int, float] = defaultdict(float)
        for unit in self.transformers:
            branch, from_kw, to_kw = unit.branch_and_iron_losses(kv[unit.from_bus], kv[unit.to_bus])
            branches.append(branch)
            iron_kw[unit.from_bus] += from_kw
            iron_kw[unit.to_bus] += to_kw
        buses = (
            Bus(b.number, b.load_kw, b.load_kvar, b.shunt_kw + iron_kw[b.number], b.shunt_kvar, b.min_pu, b.max_pu)
            for b in self.buses
        )
        return Network(BASE_KVA, tuple(buses), tuple(branches))

    @model_validator(mode="after")
    def _check(self) -> Self:
        kv: dict[int, float] = {}
        for i, bus in enumerate(self.buses):
            if bus.number in kv:
                raise SettingError(("bus", i, "number"), f"bus {bus.number} is defined twice")
            kv[bus.number] = bus.kv
        for i, line in enumerate(self.lines):
            _check_ends(("line", i), line, kv)
        for i, transformer in enumerate(self.transformers):
            _check_ends(("transformer", i), transformer, kv)
        return self


def _check_ends(key: tuple[str, int], branch: Line | Transformer, kv: dict[int, float]) -> None:
    for end, bus in (("from_bus", branch.from_bus), ("to_bus", branch.to_bus)):
        if bus not in kv:
            raise SettingError((*key, end), f"unknown bus {bus}")
    if branch.from_bus == branch.to_bus:
        raise SettingError((*key, "to_bus"), f"both ends are at bus {branch.to_bus}")
    from_kv, to_kv = kv[branch.from_bus], kv[branch.to_bus]
    if isinstance(branch, Line) and from_kv != to_kv:
        raise SettingError((*key, "to_bus"), f"a line cannot join {from_kv:g} kV to {to_kv:g} kV")
    if isinstance(branch, Transformer):
        for side, rated_kv, bus_kv in (("from_kv", branch.from_kv, from_kv), ("to_kv", branch.to_kv, to_kv)):
            if not 0.7 < rated_kv / bus_kv < 1.3:
                raise SettingError((*key, side), f"a {rated_kv:g} kV winding is on a {bus_kv:g} kV bus")
